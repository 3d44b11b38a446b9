# A made-up 0.4 kV village with two streets of rooftop PV, around noon. Without control the long street's voltage
# passes 1.05 pu; to see that, add --set pv.control=none. The network has no costs, so losses are minimised.
network: feeder.json
time: {start: "10:00", duration_s: 7200, step_s: 6}
loads:
  profile:
    description: Synthetic.
    points: [["10:00", 0.6], ["11:00", 0.45], ["12:00", 0.55]]
    interpolation: smooth
    base: 1
pv:
  profile:
    description: Synthetic. A sunny morning with one cloud.
    points: [["10:00", 0.4], ["10:45", 0.85], ["11:10", 0.95], ["11:14", 0.35], ["11:20", 0.97], ["12:00", 1]]
    interpolation: smooth
    base: 1
inverters: {capacity: 0}
limits: {vm_min_pu: 0.95, vm_max_pu: 1.05}
controller: {method: newton, limits: hard, margin: 0.001}
links: {delay_s: 0.5}
