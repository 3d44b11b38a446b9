network: case9
seed: 0
time:
  start: 06:00
  duration_s: 60.0
  step_s: 6.0
loads:
  profile: null
  groups: []
  noise:
    amplitude: 0.05
    interval_s: 300.0
pv:
  control: flagged
  profile: null
  groups: []
  curtailment_cost: null
inverters:
  capacity: 0.1
  follow_load: true
storage:
  control: none
  efficiency: null
  soc_cost: null
grid:
  generators: voltage
  solver: auto
  slack_voltage: network
  balancing: shared
  participation: {}
limits:
  vm_min_pu: null
  vm_max_pu: null
  max_loading_percent: 60.0
  ramp_percent_per_min: null
controller:
  method: newton
  areas: 1
  interval_s: null
  start: optimum
  pv_caps: auto
  predict: false
  limits: penalty
  margin: auto
  risk: 0.01
  iterations: 1
  max_iterations: 50
  compute_time_s: 0.0
  memory: 12
  safeguard: true
  options: {}
penalty:
  voltage: null
  slack: null
  branch: null
  exponent: 2.5
slow_opf:
  enabled: true
  period_s: 1800.0
  solve_time_s: 0.0
  accept: better
  early: true
links:
  delay_s: 1.0
  jitter_s: 0.0
  loss: 0.0
  outages: []
  burst: null
  trace: null
  uplink: {}
  downlink: {}
  reset: {}
  peer: {}
  per_device: false
  groups: []
imperfections:
  vm_noise_pu: 0.001
  va_noise_degree: 0.0
  power_noise: 0.01
  device_error: 0.01
  device_lag_s: 0.0
  impedance_error: 0.0
  load_model_error: 0.0
meters:
  share: 0.7
  buses: null
  angles: true
  flows: limited
  faults: []
events:
- at_s: 30.0
  until_s: null
  trip: null
  open: branch 2
  load_factor: null
  buses: null
evaluation:
  every: 11
  traces: all
federation:
  prefix: ''
  endpoints:
    grid: grid/messages
    controller: controller/messages
    slow_opf: slow_opf/messages
    grid_log: grid/log
    controller_log: controller/log
    slow_opf_log: slow_opf/log
  encoding: binary
  poll_s: 0.1
  join_timeout_s: 60.0
  stall_timeout_s: 600.0
  realtime: false
  realtime_lag_s: null
values:
  publish: []
  subscribe: []
  grid_goes: second
  iterate: null
  measure: []
  command: []
