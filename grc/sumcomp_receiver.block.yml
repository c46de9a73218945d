id: sumcomp_receiver
label: SumComp Receiver
category: '[SumComp]/1 Start here'
flags: [python]

parameters:
- id: function
  label: Function
  dtype: raw
  default: function
- id: code
  label: Code
  dtype: raw
  default: code
- id: num_nodes
  label: Number of nodes
  dtype: int
  default: '4'
- id: decision
  label: Decision
  dtype: enum
  default: hard
  options: [hard, soft]
  option_labels: [Nearest sum, Posterior mean]
  hide: part
- id: soft_snr_db
  label: SNR on the air (dB)
  dtype: real
  default: '10'
  hide: ${ 'none' if decision == 'soft' else 'all' }
- id: prior
  label: Probability of each value
  dtype: raw
  default: None
  hide: ${ 'part' if decision == 'soft' else 'all' }

inputs:
- domain: stream
  dtype: complex

outputs:
- domain: stream
  dtype: float

asserts:
- >-
  ${ sumcomp._require("isinstance(function, sumcomp.nomographic)",
  "Function must be the ID of a SumComp Function variable.") }
- >-
  ${ sumcomp._require("isinstance(code, sumcomp.ring_code)",
  "Code must be the ID of a SumComp Code variable.") }
- >-
  ${ sumcomp._require("1 <= num_nodes <= code.max_nodes",
  "The number of nodes must be from 1 to {code.max_nodes} for this code, not {num_nodes}.") }
- >-
  ${ sumcomp._require("len(function.weights) in (0, num_nodes)",
  "The function has {len(function.weights)} weights, and needs one for each of the {num_nodes} nodes.") }

templates:
  imports: from gnuradio import sumcomp
  make: |-
    sumcomp.receiver(${function}, ${code}, ${num_nodes}\
    % if decision == 'soft':
    , soft_snr_db=${soft_snr_db}, prior=${prior}\
    % endif
    )
  callbacks:
  - |-
    sumcomp.follow_variable(self.${id}.set_function, ${repr(function)}, globals() | vars(self))  # ${function.replace('\n', ' ')}
  - |-
    % if decision == 'soft':
    sumcomp.follow_variable(self.${id}.set_soft_snr_db, ${repr(soft_snr_db + ', ' + prior)}, globals() | vars(self))  # ${soft_snr_db} ${prior.replace('\n', ' ')}
    % endif
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Code')  # ${code.replace('\\n', ' ')}"
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Number of nodes')  # ${num_nodes}"

documentation: |
  The server: the function's result for each summed symbol. A sample that is not a number gives NaN.

  Function: the ID of a SumComp Function variable.
  Code: the ID of a SumComp Code variable.
  Number of nodes: how many send at once.
  Decision: the nearest sum is exact in weak noise. The posterior mean has the least squared error in strong noise; it needs the SNR, and takes the code's values as equally likely unless told otherwise.

file_format: 1
