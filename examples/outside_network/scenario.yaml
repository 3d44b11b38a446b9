# The built-in links are left at no delay: the 4 s each way come from outside.
network: case9
time: {duration_s: 120}
controller: {method: newton, predict: true}
slow_opf: {enabled: false}
