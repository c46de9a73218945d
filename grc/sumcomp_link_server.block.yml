id: sumcomp_link_server
label: SumComp Link Server
category: '[SumComp]/4 Radio link'
flags: [python]

parameters:
- id: settings
  label: Link settings
  dtype: raw
  default: link
- id: num_rounds
  label: Stop after rounds
  dtype: raw
  default: None
  hide: ${ 'part' if num_rounds is None else 'none' }
- id: record
  label: Record to (SigMF)
  dtype: file_save
  default: ''
  hide: ${ 'none' if record else 'part' }
- id: seed
  label: Seed
  dtype: raw
  default: None
  hide: part
- id: keys
  label: Folder of keys
  dtype: string
  default: ''
  hide: ${ 'none' if keys else 'part' }

inputs:
- label: rx
  domain: stream
  dtype: complex
  multiplicity: ${ getattr(settings, 'antennas', 1) }
- domain: message
  id: async_msgs
  optional: true

outputs:
- label: sums
  domain: stream
  dtype: complex
- label: beacons
  domain: stream
  dtype: complex
  hide: ${ not (getattr(settings, 'clock', '') == 'free') }
- domain: message
  id: grants
  optional: true
- domain: message
  id: frames
  optional: true

asserts:
- >-
  ${ sumcomp._require("isinstance(settings, sumcomp.LinkSettings)",
  "Link settings must be the ID of a SumComp Link Settings variable.") }
- >-
  ${ sumcomp._require("num_rounds is None or num_rounds >= 1",
  "Stop after rounds must be None, or at least 1, not {num_rounds}.") }

templates:
  imports: from gnuradio import sumcomp
  make: sumcomp.link_server(${settings}, num_rounds=${num_rounds}, record=${record}, seed=${seed}, keys=${keys})
  callbacks:
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Link settings')  # ${settings.replace('\\n', ' ')}"
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Stop after rounds')  # ${num_rounds.replace('\\n', ' ')}"
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Record to (SigMF)')  # ${record}"
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Seed')  # ${seed.replace('\\n', ' ')}"
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Folder of keys')  # ${keys}"

documentation: |
  Runs the link from a USRP source, and gives the summed symbols in order. A round that is lost or lacks a node is NaN.

  With a shared clock, grants go to the nodes. With free-running radios, beacons go to the server's own USRP sink, whose async_msgs come back here. There is an input for each antenna. frames gives a PDU for each frame: its symbols, who took part, each node's state, gain, phase and delay, EVM, the error rate to expect, clipping, and whether it can be trusted.

  Link settings: the ID of a SumComp Link Settings variable.
  Stop after rounds: None waits for more payload for ever.
  Record to: the name of a new recording, which `sumcomp link --replay` decodes.
  Seed: makes an emulated run repeatable. Leave it None on real radios, so that nodes notice a restart.
  Folder of keys: with server.key_secret and node.key. The server then admits only nodes that have the same keys. `sumcomp link --make-keys FOLDER` makes them. With checked words, no other radio can then change a sum. With a shared clock, give them to the Grant Publisher too.

file_format: 1
