network: case9
time: {duration_s: 120}
loads:
  profile: {points: [[0, 1], [120, 1.2]], base: 1}
slow_opf: {enabled: false}
federation: {encoding: json}
