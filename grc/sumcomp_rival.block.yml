id: sumcomp_rival
label: SumComp Rival Scheme
category: '[SumComp]/6 Rival schemes'
flags: [show_id, python]

parameters:
- id: kind
  label: Scheme
  dtype: enum
  default: Analog
  options: [Analog, Orthogonal, ChannelComp]
  option_labels: [Analog AirComp, Orthogonal access, ChannelComp]
- id: num_nodes
  label: Number of nodes
  dtype: int
  default: '4'
- id: function
  label: Function
  dtype: raw
  default: None
  hide: ${ 'none' if kind != 'ChannelComp' else 'all' }
- id: dimensions
  label: Real dimensions
  dtype: int
  default: '1'
  options: ['1', '2']
  option_labels: ['1', '2']
  hide: ${ 'none' if kind == 'Analog' else 'all' }
- id: code
  label: Code
  dtype: raw
  default: None
  hide: ${ 'none' if kind == 'Orthogonal' else 'all' }
- id: target
  label: Function to design for
  dtype: raw
  default: '''max'''
  hide: ${ 'none' if kind == 'ChannelComp' else 'all' }
- id: values
  label: Possible readings
  dtype: raw
  default: range(4)
  hide: ${ 'none' if kind == 'ChannelComp' else 'all' }
- id: symmetric
  label: Nodes are interchangeable
  dtype: bool
  default: 'True'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
  hide: ${ 'part' if kind == 'ChannelComp' else 'all' }

value: ${ sumcomp.Analog(function, num_nodes, dimensions=dimensions) if kind == 'Analog' else sumcomp.Orthogonal(function, code, num_nodes) if kind == 'Orthogonal' else sumcomp.ChannelComp(target, values,
  num_nodes, symmetric=symmetric) }

asserts:
- >-
  ${ sumcomp._require("num_nodes >= 1",
  "The number of nodes must be at least 1.") }
- >-
  ${ sumcomp._require("kind == 'ChannelComp' or isinstance(function, sumcomp.nomographic)",
  "Function must be the ID of a SumComp Function variable.") }
- >-
  ${ sumcomp._require("kind != 'Orthogonal' or isinstance(code, sumcomp.ring_code)",
  "Code must be the ID of a SumComp Code variable.") }

templates:
  imports: from gnuradio import sumcomp
  var_make: |-
    % if kind == 'Analog':
    self.${id} = ${id} = sumcomp.Analog(${function}, ${num_nodes}, dimensions=${dimensions})
    % elif kind == 'Orthogonal':
    self.${id} = ${id} = sumcomp.Orthogonal(${function}, ${code}, ${num_nodes})
    % else:
    self.${id} = ${id} = sumcomp.ChannelComp(${target}, ${values}, ${num_nodes}, symmetric=${symmetric})
    % endif
  callbacks:
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Number of nodes')  # ${num_nodes}"
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Function')  # ${function.replace('\\n', ' ')}"
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Real dimensions')  # ${dimensions}"
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Code')  # ${code.replace('\\n', ' ')}"
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Function to design for')  # ${target.replace('\\n', ' ')}"
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Possible readings')  # ${values.replace('\\n', ' ')}"
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Nodes are interchangeable')  # ${symmetric}"

documentation: |
  Another way to compute over the air, at SumComp's power. Give its ID to the rival transmitters and receiver.

  Analog AirComp: the amplitude is the reading. Two real dimensions carry two readings.
  Orthogonal access: a channel use for each node.
  ChannelComp: a constellation that is designed for the function, which needs CVXOPT. The function is 'sum', 'mean', 'product', 'geometric_mean', 'max', 'min', 'median', or takes an array of one reading from each node.

  Function: the ID of a SumComp Function variable.
  Code: the ID of a SumComp Code variable.

file_format: 1
