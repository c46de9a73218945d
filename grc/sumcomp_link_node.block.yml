id: sumcomp_link_node
label: SumComp Link Node
category: '[SumComp]/4 Radio link'
flags: [python]

parameters:
- id: settings
  label: Link settings
  dtype: raw
  default: link
- id: node
  label: Node number
  dtype: int
  default: '0'
- id: pre_equalize
  label: Pre-equalise
  dtype: bool
  default: 'True'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
  hide: part
- id: keys
  label: Folder of keys
  dtype: string
  default: ''
  hide: ${ 'none' if keys else 'part' }

inputs:
- label: payload
  domain: stream
  dtype: complex
- label: rx
  domain: stream
  dtype: complex
  hide: ${ not (getattr(settings, 'clock', '') == 'free') }
- domain: message
  id: grants
  optional: true
- domain: message
  id: async_msgs
  optional: true

outputs:
- label: tx
  domain: stream
  dtype: complex

asserts:
- >-
  ${ sumcomp._require("isinstance(settings, sumcomp.LinkSettings)",
  "Link settings must be the ID of a SumComp Link Settings variable.") }
- >-
  ${ sumcomp._require("0 <= node < settings.num_nodes",
  "The node number must be from 0 to {settings.num_nodes - 1}, not {node}.") }

templates:
  imports: from gnuradio import sumcomp
  make: |-
    sumcomp.link_node(${settings}, ${node}, keys=${keys})
    self.${id}.set_pre_equalize(${pre_equalize})
  callbacks:
  - set_pre_equalize(${pre_equalize})
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Link settings')  # ${settings.replace('\\n', ' ')}"
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Node number')  # ${node}"
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Folder of keys')  # ${keys}"

documentation: |
  Sends symbols so that they add to those of the other nodes at the server. Connect the output to a USRP sink, and that sink's async_msgs back here.

  With a shared clock, connect the server's grants. With free-running radios, connect this node's own USRP source to rx.

  Link settings: the ID of a SumComp Link Settings variable.
  Node number: from 0; each node needs its own.
  Pre-equalise: turn it off to see what the radios do on their own.
  Folder of keys: with node.key_secret and server.key. The node then transmits only for a server that has the same keys. `sumcomp link --make-keys FOLDER` makes them. With checked words, no other radio can then change a sum. With a shared clock, give them to the Grant Subscriber too.

file_format: 1
