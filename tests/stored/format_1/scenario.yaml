network: case9
seed: 0
time:
  start: 06:00
  duration_s: 30.0
  step_s: 6.0
loads:
  profile:
    file: null
    column: null
    select: null
    sheet: null
    date_order: null
    decimal: null
    timezone: null
    max_gap_s: null
    points:
    - - 06:00
      - 6832.0
    - - 07:20
      - 7685.0
    - - '12:00'
      - 6266.0
    interpolation: smooth
    base: null
    description: Synthetic. A smooth curve through three figures of the BPA load on
      2016-02-08.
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
grid:
  generators: voltage
  solver: auto
  slack_voltage: network
limits:
  vm_min_pu: null
  vm_max_pu: null
  max_loading_percent: null
controller:
  method: newton
  interval_s: null
  predict: false
  limits: penalty
  margin: 0.0
  iterations: 1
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
  period_s: 300.0
  solve_time_s: 0.0
  accept: better
  early: true
links:
  delay_s: 0.5
  jitter_s: 0.0
  loss: 0.0
  outages: []
  burst: null
  trace: null
  uplink: {}
  downlink: {}
  reset: {}
imperfections:
  vm_noise_pu: 0.0
  va_noise_degree: 0.0
  power_noise: 0.0
  device_error: 0.0
  device_lag_s: 0.0
  impedance_error: 0.0
events: []
evaluation:
  every: 2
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
values:
  publish: []
  subscribe: []
