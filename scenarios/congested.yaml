# The New England 39-bus case at its evening peak, with every branch held to 70% of its rating, so that several bind.
# A line is out for ten minutes. The meters and links are those of `realistic`, with flow meters as well.
network: case39
seed: 0
time: {start: "17:00", duration_s: 3600, step_s: 6}
loads:
  profile:
    description: Synthetic. A smooth rise and fall, as a share of the case's load.
    points: [["17:00", 0.9], ["17:30", 0.94], ["18:00", 0.915]]
    base: 1
    interpolation: smooth
  noise: {amplitude: 0.05, interval_s: 300}
limits: {max_loading_percent: 70}
events:
  - {at_s: 1200, until_s: 1800, open: branch 30}
inverters: {capacity: 0.1, follow_load: false}
grid: {generators: voltage, balancing: shared}
meters: {share: 0.3, angles: false, flows: limited}
imperfections: {vm_noise_pu: 0.001, power_noise: 0.01, device_error: 0.01, load_model_error: 0.2}
controller: {method: newton, predict: true, margin: auto, risk: 0.01}
slow_opf: {period_s: 1800}
links: {delay_s: 6, jitter_s: 2, loss: 0.2, per_device: true}
