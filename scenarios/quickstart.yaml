# Ten minutes of the IEEE 14-bus case: a first try that takes a few seconds.
network: case14
seed: 0
time: {start: "06:00", duration_s: 600, step_s: 6}
loads:
  profile:
    description: Synthetic. A smooth curve through three figures of the BPA load on 2016-02-08.
    points: [["06:00", 6832], ["07:20", 7685], ["12:00", 6266]]
    interpolation: smooth
  noise: {amplitude: 0.05, interval_s: 300}
inverters: {capacity: 0.1}
grid: {generators: voltage}
controller: {method: lbfgsb}
slow_opf: {period_s: 300}
links: {delay_s: 0.5}
