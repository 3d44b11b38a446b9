# model.json is a balanced pandapower model of feeder.dss, with only the sum of each bus's loads. No load is measured.
network: model.json
time: {duration_s: 600}
inverters: {capacity: 0}
pv: {control: all}
limits: {vm_min_pu: 0.95, vm_max_pu: 1.05}
controller: {method: newton, limits: hard, margin: 0.003, predict: true}
links: {delay_s: 1, loss: 0.05}
values:
  measure:
    - {key: feeder/highest_voltages, element: bus, index: [0, 2, 3], quantity: vm}
    - {key: feeder/pv_available, element: sgen, quantity: available}
    - {key: feeder/pv_p, element: sgen, quantity: p}
    - {key: feeder/pv_q, element: sgen, quantity: q}
  command:
    - {key: ems/pv_kw, element: sgen, quantity: p, unit: kW}
    - {key: ems/pv_kvar, element: sgen, quantity: q, unit: kvar}
