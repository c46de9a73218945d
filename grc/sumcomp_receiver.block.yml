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
- ${ isinstance(function, sumcomp.nomographic) }
- ${ isinstance(code, sumcomp.ring_code) }
- ${ 1 <= num_nodes <= code.max_nodes }
- ${ len(function.weights) in (0, num_nodes) }

templates:
  imports: from gnuradio import sumcomp
  make: |-
    sumcomp.receiver(${function}, ${code}, ${num_nodes}\
    % if decision == 'soft':
    , soft_snr_db=${soft_snr_db}, prior=${prior}\
    % endif
    )

documentation: |
  The server: the function's result for each summed symbol. A sample that is not a number gives NaN.

  Function: the ID of a SumComp Function variable.
  Code: the ID of a SumComp Code variable.
  Number of nodes: how many send at once.
  Decision: the nearest sum is exact in weak noise. The posterior mean has the least squared error in strong noise; it needs the SNR, and takes the code's values as equally likely unless told otherwise.

file_format: 1
