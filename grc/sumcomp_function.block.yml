id: sumcomp_function
label: SumComp Function
category: '[SumComp]/1 Start here'
flags: [show_id, python]

parameters:
- id: kind
  label: Function
  dtype: enum
  default: mean
  options: [sum, mean, weighted_mean, product, geometric_mean, harmonic_mean, square_sum, euclidean_norm, soft_max, soft_min, majority, custom]
  option_labels: [Sum, Mean, Weighted mean, Product, Geometric mean, Harmonic mean, Square sum, Euclidean norm, Soft maximum, Soft minimum, Majority vote, Own phi and psi]
- id: low
  label: Lowest reading
  dtype: real
  default: '0'
- id: high
  label: Highest reading
  dtype: real
  default: '1'
- id: integers
  label: Readings are
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: [Real numbers, Whole numbers]
- id: weights
  label: Weights
  dtype: raw
  default: '[1, 1, 1, 1]'
  hide: ${ 'none' if kind == 'weighted_mean' else 'all' }
- id: sharpness
  label: Sharpness
  dtype: raw
  default: None
  hide: ${ 'none' if kind.startswith('soft') else 'all' }
- id: phi
  label: At each node (phi)
  dtype: raw
  default: 'lambda x: x**3'
  hide: ${ 'none' if kind == 'custom' else 'all' }
- id: psi
  label: At the server (psi)
  dtype: raw
  default: 'lambda g: g'
  hide: ${ 'none' if kind == 'custom' else 'all' }

value: '${ sumcomp.nomographic(kind, low, high, integers=integers, **({''weights'': weights} if kind == ''weighted_mean'' else {''sharpness'': sharpness} if kind.startswith(''soft'') else {''phi'': phi,
  ''psi'': psi} if kind == ''custom'' else {})) }'

asserts:
- >-
  ${ sumcomp._require("low < high",
  "The lowest reading must be below the highest.") }
- >-
  ${ sumcomp._require("low > 0 or kind not in ('product', 'geometric_mean', 'harmonic_mean')",
  "This function needs a lowest reading above 0.") }

templates:
  imports: from gnuradio import sumcomp
  var_make: |-
    self.${id} = ${id} = sumcomp.nomographic('${kind}', ${low}, ${high}, integers=${integers}\
    % if kind == 'weighted_mean':
    , weights=${weights}\
    % elif kind.startswith('soft'):
    , sharpness=${sharpness}\
    % elif kind == 'custom':
    , phi=${phi}, psi=${psi}\
    % endif
    )
  callbacks:
  - |-
    <% own = {'weighted_mean': dict(weights=weights), 'custom': dict(phi=phi, psi=psi)}.get(kind, dict(sharpness=sharpness) if kind.startswith('soft') else {}) %>\
    <% call = f"sumcomp.nomographic('{kind}', {low}, {high}, integers={integers}" + ''.join(f', {name}={code}' for name, code in own.items()) + ')' %>\
    sumcomp.follow_variable(self.set_${id}, ${repr(call)}, globals() | vars(self))  # ${call.replace('\n', ' ')}

documentation: |
  What the server learns: psi(sum of phi(reading)). Give its ID to the blocks at both ends.

  Lowest and highest reading: the range that is spread over the code's values. Readings outside it are clamped.
  Readings are: whole numbers that fit the code come out exact; real numbers use every level.
  Weights: one for each node.
  Sharpness: a soft maximum is too high by at most ln(nodes) / sharpness. None is 5 over the range.
  Majority vote: a reading above the middle votes for the highest reading. A tie gives the middle.

file_format: 1
