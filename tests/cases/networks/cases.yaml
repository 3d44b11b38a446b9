# A case is a `file`, or a `net`: 20 kV buses in a row with an ext_grid on the first, and then calls of pandapower's
# create_ functions. `opf` is what `rtopf opf` gives. `run` is the first steps' import in MW, under `keys`.
# `runopp: true` also compares with pandapower's OPF. Each case with a result is also tracked by the controllers.
# Figures for MATPOWER files are PYPOWER's, or SLSQP's on the AC equations. Imports are runpp's.
plain: {file: plain.m, opf: {objective: 1737.875}}
block comment: {file: block_comment.m, opf: {objective: 1737.875}}
arithmetic in cells: {file: cell_arithmetic.m, opf: {objective: 1737.875}}
code after a semicolon: {file: code_after_semicolon.m, opf: {objective: 401.86}}
code by a function: {file: code_by_function.m, error: "line 22: 'mpc = scale_load"}
code on a whole table: {file: code_whole_table.m, error: "line 22: 'mpc.gencost = "}
ohms and kW: {file: ohms_and_kw.m, opf: {objective: 26.4955, vm_pu 3: 0.9752}}
dispatchable load: {file: dispatchable_load.m, opf: {objective: 3.921, p_mw gen 3: -30, q_mvar gen 3: -15}}
MATPOWER's curve: {file: pq_curve.m, opf: {objective: 2246.46, p_mw gen 2: 33.42, q_mvar gen 2: 19.90}}
MATPOWER's DC line: {file: dc_line.m, opf: {objective: 1774.61, p_mw dcline_to 1: 28.4}}
reference with no generator:
  file: reference_without_gen.m
  opf: {objective: 807.66, p_mw gen 2: 80.77, va_degree 1: 0}
  warning: reference bus 1
no reference: {file: no_reference.m, opf: {objective: 3272.41}}
a repeated point in a cost: {file: repeated_point.m, opf: {objective: 3272.41}}
a quote in a name: {file: apostrophe.raw, opf: {objective: 0.9469}}
a short first line: {file: short_header.raw, opf: {objective: 0.9469}}
PSS/E: {file: three_bus.raw, opf: {objective: 0.9469}}

voltage limits of a gen:
  net:
    - &town [load, 1, 12, 6]
    - [gen, 1, 5, 0.975, {<<: &free {controllable: true, min_p_mw: 0, max_p_mw: 10, min_q_mvar: -8, max_q_mvar: 8}, min_vm_pu: 0.97, max_vm_pu: 0.98}]
    - &dear [poly_cost, 0, ext_grid, 50]
    - &cheap [poly_cost, 0, gen, 10]
  opf: {objective: 202.48, vm_pu 1: 0.98}
  runopp: true
curve at a fixed P:
  net: [*town, [gen, 1, 10, {<<: *free, min_p_mw: 10}], *dear, *cheap, [curve, gen, [0, -8, 8], [10, -1, 1]]]
  opf: {objective: 203.03, q_mvar gen 0: 1}
curve with corners that bend both ways:
  net: [*town, [gen, 1, 5, {<<: *free, max_p_mw: 9}], *dear, *cheap, [curve, gen, [0, 0, 0], [1, 0, 0], [2, -4, 4], [8, -4, 4], [10, -1, 1]]]
  opf: {p_mw gen 0: 9, q_mvar gen 0: 2.5}
curve of an sgen:
  net: [*town, [sgen, 1, 6, {controllable: true, sn_mva: 20}], *dear, [curve, sgen, [0, 0, 0], [12, -4, 4]]]
  opf: {p_mw sgen 0: 6, q_mvar sgen 0: 2}
curve that is missing:
  net: [*town, [gen, 1, 5, {reactive_capability_curve: true, id_q_capability_characteristic: 3}]]
  error: "gen 0: q_capability_curve_table has no usable curve 3"
cost of no element:
  net: [*town, [gen, 1, 5, *free], *dear, [poly_cost, 7, gen, 90]]
  opf: {objective: 100.40}
  warning: row 1 (gen 7)
controllable storage:
  net:
    - *town
    - [gen, 1, 5, *free]
    - [storage, 1, 0, 5, {controllable: true, min_p_mw: -2, max_p_mw: 2, min_q_mvar: 0, max_q_mvar: 0}]
    - *dear
    - *cheap
    - [poly_cost, 0, storage, -5]
  opf: {objective: 110}
  runopp: true
  keys: {storage.control: flagged}
storage that is flagged in vain:
  net: [*town, [storage, 1, 0, 5, {controllable: true, min_p_mw: -2, max_p_mw: 2}]]
  warning: "Set storage.control: flagged"
two external grids:
  buses: 3
  net:
    - [ext_grid, 2]
    - [set, ext_grid, {controllable: true, min_p_mw: 0, max_p_mw: 20, min_q_mvar: -5, max_q_mvar: 5}]
    - [load, 1, 10, 2]
    - [poly_cost, 0, ext_grid, 20]
    - [poly_cost, 1, ext_grid, 80]
  opf: {objective: 203.51, p_mw ext_grid 1: 0}
  runopp: true
two external grids at fixed voltages:
  buses: 3
  net:
    - [ext_grid, 2]
    - [set, ext_grid, {min_p_mw: 0, max_p_mw: 20, min_q_mvar: -5, max_q_mvar: 5}]
    - [load, 1, 10, 2]
    - [poly_cost, 0, ext_grid, 20]
    - [poly_cost, 1, ext_grid, 80]
  opf: {objective: 204.956}
  runopp: true
curtailing frees Q:
  km: 10
  net:
    - &low [set, bus, {max_vm_pu: 1.02}]
    - [sgen, 1, 10, {sn_mva: 10, controllable: true, min_p_mw: 0, max_p_mw: 10, min_q_mvar: -2, max_q_mvar: 2}]
    - &paid [poly_cost, 0, sgen, -1]
  opf: {p_mw sgen 0: 8.24, q_mvar sgen 0: -2}
  runopp: true
on the circle:  # by bisection on the circle's angle, with runpp at 1.02 pu
  km: 10
  net: [*low, [sgen, 1, 10, {sn_mva: 10, controllable: true}], *paid]
  opf: {p_mw sgen 0: 9.644, q_mvar sgen 0: -2.644}
negative sgen:
  net: [[load, 1, 2], [sgen, 1, -2, {controllable: true, min_p_mw: -3, max_p_mw: -1, min_q_mvar: 0, max_q_mvar: 0}], *dear]
  opf: {objective: 150.91, p_mw sgen 0: -1}
  runopp: true
DC line:
  buses: 3
  net:
    - [load, 2, 8, 1]
    - [dcline, 1, 2, 3, 2, 0.05, 1, 1, {<<: &ends {min_q_from_mvar: -2, max_q_from_mvar: 2, min_q_to_mvar: -2, max_q_to_mvar: 2}, max_p_mw: 3}]
    - *dear
  opf: {objective: 415.04}
  runopp: true
DC line with a cost:
  buses: 3
  net: [[load, 2, 8, 1], [dcline, 1, 2, 3, 0.5, 0.01, 1, 1, {<<: *ends, max_p_mw: 7}], *dear, [poly_cost, 0, dcline, 0.5]]
  opf: {}
  runopp: true
DC line that holds its power backwards:
  buses: 3
  net: [[load, 2, 8, 1], [dcline, 1, 2, -3, 2, 0.05, 1, 1, *ends]]
  opf: {p_mw dcline_to 0: -3, p_mw dcline_from 0: 2.89}

storage with a profile:
  net: [[load, 1, 1, {profile: flat}], [storage, 1, -2, 4, {profile: battery}], [simbench, {load: {flat_pload: 1, flat_qload: 1}, storage: {battery: [-0.1, 0.5, 0.5, 0.5]}}]]
  keys: {time.step_s: 900, time.duration_s: 1800}
  run: [1.2029, 0]
SimBench's storage: {network: "simbench:1-LV-rural1--2-sw", run: [0.0204], slow: true}
asymmetric elements:
  net: [[asymmetric_load, 1, 1, 0.6, 0.4], [asymmetric_sgen, 1, 0.3, 0.1, 0.1]]
  keys: {loads.profile: {points: [[0, 0.5]], base: 1}, pv.profile: {points: [[0, 0.2]], base: 1}}
  run: [0.9016]
scaling of 0: {net: [[load, 1, 2], [sgen, 1, 3, {scaling: 0}]], keys: {pv.control: all}, warning: "sgen 0: scaling is 0"}
dark bus:
  net:
    - &lv [buses, 2, 0.4]
    - &shifting [transformer_from_parameters, 1, 2, 0.63, 20, 0.4, 1.2, 6, 1, 0.2, 150]
    - &cable [line_from_parameters, 2, 3, 0.1, 0.2, 0.08, 250, 0.3]
    - &house [load, 2, 0.2, 0.05]
    - [set, bus, {in_service: [true, true, true, false]}]
  run: [0.2019]
dark bus behind a switch: {net: [*lv, *shifting, *cable, *house, [switch, 3, 1, l, false]], run: [0.2019]}
angles off: {net: [*lv, *shifting, *cable, *house, [options, {calculate_voltage_angles: false}]], run: [0.2019]}
option that is not followed: {net: [*town, [options, {distributed_slack: true}]], warning: grid.balancing}
open tertiary:
  net:
    - [buses, 2, [10, 0.4]]
    - [transformer3w_from_parameters, 1, 2, 3, 20, 10, 0.4, 5, 4, 1, 6, 6, 6, 0.5, 0.5, 0.5, 3, 0.1, 150, 150]
    - [load, 2, 1]
    - [switch, 3, 0, t3, false]
  run: [1.0063]
switch of no line: {net: [*town, [switch, 0, 0, l], [set, switch, {element: 2}]], error: "switch 0: line 2 is not in the net"}
