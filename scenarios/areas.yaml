# The ieee300 morning with four control centres. Each has its own meters and devices, and a poor link to the others.
network: case300
seed: 0
time: {start: "06:00", duration_s: 21600, step_s: 6}
loads:
  profile:
    description: Synthetic. A smooth curve through three figures of the BPA load on 2016-02-08.
    points: [["06:00", 6832], ["07:20", 7685], ["12:00", 6266]]
    interpolation: smooth
  noise: {amplitude: 0.05, interval_s: 300}
inverters: {capacity: 0.1}
grid: {generators: voltage, balancing: shared}
controller: {method: newton, areas: 4}
slow_opf: {enabled: false}
links:
  peer: {delay_s: 7, loss: 0.2}
