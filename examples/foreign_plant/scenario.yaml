# Only the controller reads this. It must describe the plant's network, and its step and duration.
network: pandapower:case9
time: {duration_s: 120}
inverters: {capacity: 0}
grid: {slack_voltage: free}
controller: {method: newton}
slow_opf: {enabled: false}
federation: {encoding: json}
