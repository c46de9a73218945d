id: sumcomp_code
label: SumComp Code
category: '[SumComp]/1 Start here'
flags: [show_id, python]

parameters:
- id: family
  label: Constellation
  dtype: enum
  default: qam
  options: [qam, pam, hexagonal, ring_code]
  option_labels: [QAM, PAM, Hexagonal, Own points]
- id: order
  label: Order
  dtype: int
  default: '64'
  hide: ${ 'none' if family != 'ring_code' else 'all' }
- id: q1
  label: Value of a step along a (q1)
  dtype: int
  default: '2'
  hide: ${ 'none' if family == 'ring_code' else 'all' }
- id: q2
  label: Value of a step along b (q2)
  dtype: int
  default: '3'
  hide: ${ 'none' if family == 'ring_code' else 'all' }
- id: rho
  label: Second axis (rho)
  dtype: raw
  default: '1'
  hide: ${ 'none' if family == 'ring_code' else 'part' if family == 'qam' else 'all' }
- id: points
  label: Points (a, b)
  dtype: raw
  default: '[(0, 0), (1, 0), (-1, 1), (0, 1)]'
  hide: ${ 'none' if family == 'ring_code' else 'all' }
- id: shift
  label: Shift
  dtype: raw
  default: None
  hide: part
- id: scale
  label: Scale
  dtype: raw
  default: None
  hide: part

value: ${ sumcomp.ring_code(q1, q2, rho, points, shift=shift, scale=scale) if family == 'ring_code' else sumcomp.qam(order, rho=rho, shift=shift, scale=scale) if family == 'qam' else getattr(sumcomp, family)(order,
  shift=shift, scale=scale) }

asserts:
- >-
  ${ sumcomp._require("family == 'ring_code' or 2 <= order <= 65536",
  "The order must be from 2 to 65536, not {order}.") }

templates:
  imports: from gnuradio import sumcomp
  var_make: |-
    % if family == 'ring_code':
    self.${id} = ${id} = sumcomp.ring_code(${q1}, ${q2}, ${rho}, ${points}, shift=${shift}, scale=${scale})
    % elif family == 'qam':
    self.${id} = ${id} = sumcomp.qam(${order}, rho=${rho}, shift=${shift}, scale=${scale})
    % else:
    self.${id} = ${id} = sumcomp.${family}(${order}, shift=${shift}, scale=${scale})
    % endif
  callbacks:
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Order')  # ${order}"
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Value of a step along a (q1)')  # ${q1}"
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Value of a step along b (q2)')  # ${q2}"
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Second axis (rho)')  # ${rho.replace('\\n', ' ')}"
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Points (a, b)')  # ${points.replace('\\n', ' ')}"
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Shift')  # ${shift.replace('\\n', ' ')}"
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Scale')  # ${scale.replace('\\n', ' ')}"

documentation: |
  A constellation on which adding symbols adds the integers that they carry. Give its ID to the blocks at both ends.

  Order: how many values one symbol carries. QAM takes a square or a power of two.
  Own points: the lattice point (a, b) carries q1*a + q2*b, and lies at a + b*rho*1j.
  Second axis: 1 is the square grid; a larger number stretches it.
  Shift, Scale: the symbol on air is scale * (point + shift). None gives zero mean and unit power.

file_format: 1
