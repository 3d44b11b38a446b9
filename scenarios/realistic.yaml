# The ieee300 morning on a grid as it is: generators share the imbalance, meters are few and noisy, devices miss their
# commands by 1%, the nominal loads are 20% off, and each device has a poor link of its own.
network: case300
seed: 0
time: {start: "06:00", duration_s: 21600, step_s: 6}
loads:
  profile:
    description: Synthetic. A smooth curve through three figures of the BPA load on 2016-02-08.
    points: [["06:00", 6832], ["07:20", 7685], ["12:00", 6266]]
    interpolation: smooth
  noise: {amplitude: 0.05, interval_s: 300}
inverters: {capacity: 0.1, follow_load: false}
grid: {generators: voltage, balancing: shared}
meters: {share: 0.3, angles: false}
imperfections: {vm_noise_pu: 0.001, power_noise: 0.01, device_error: 0.01, load_model_error: 0.2}
controller: {method: newton, predict: true}
slow_opf: {period_s: 1800}
links: {delay_s: 6, jitter_s: 2, loss: 0.2, per_device: true}
