# Twenty seconds against the wall clock, with a step of half a second.
network: case14
time: {duration_s: 20, step_s: 0.5}
controller: {method: newton}
slow_opf: {enabled: false}
links: {delay_s: 0.1}
federation: {realtime: true, realtime_lag_s: 0.25}
