id: sumcomp_grant_publisher
label: SumComp Grant Publisher
category: '[SumComp]/4 Radio link'
flags: [python]

parameters:
- id: address
  label: Address
  dtype: string
  default: tcp://127.0.0.1:5715
- id: keys
  label: Folder of keys
  dtype: string
  default: ''

inputs:
- domain: message
  id: grants
  optional: true

asserts:
- >-
  ${ sumcomp._require("keys or address.startswith(('tcp://127.', 'tcp://localhost:', 'ipc://'))",
  "An address that is not on loopback needs a folder of keys.") }

templates:
  imports: from gnuradio import sumcomp
  make: sumcomp.grant_publisher(${address}, ${keys})
  callbacks:
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Address')  # ${address}"
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Folder of keys')  # ${keys}"

documentation: |
  Offers the server's grants to nodes on other hosts, over ZeroMQ.

  Address: on which to listen.
  Folder of keys: needed on any address but loopback. Without them, every user of this host can connect. `sumcomp link --make-keys FOLDER` makes them. This end needs server.key_secret and node.key.

file_format: 1
