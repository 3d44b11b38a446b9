network: case9
time: {duration_s: 60}
loads: {noise: {amplitude: 0}}
controller: {method: newton}
slow_opf: {enabled: false}
federation: {encoding: json}
values:
  subscribe:
    - {key: plant/load, element: load, index: 5, quantity: power, unit: VA}
  publish:
    - {key: voltages, quantity: vm}
