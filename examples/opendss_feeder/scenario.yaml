network: case9
time: {duration_s: 600}
controller: {method: newton}
slow_opf: {enabled: false}
links: {delay_s: 0.5}
values:
  # As GridLAB-D has it: a complex line-to-neutral voltage in V, and a complex load in VA. 345 kV / √3 is 1 pu.
  publish:
    - {key: transmission/voltage, element: bus, index: 7, quantity: voltage, unit: V, base_kv: 199.186}
  subscribe:
    - {key: feeder/load, element: bus, index: 7, quantity: power}
