id: sumcomp_grant_subscriber
label: SumComp Grant Subscriber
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

outputs:
- domain: message
  id: grants
  optional: true

asserts:
- >-
  ${ sumcomp._require("keys or address.startswith(('tcp://127.', 'tcp://localhost:', 'ipc://'))",
  "An address that is not on loopback needs a folder of keys.") }

templates:
  imports: from gnuradio import sumcomp
  make: sumcomp.grant_subscriber(${address}, ${keys})
  callbacks:
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Address')  # ${address}"
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Folder of keys')  # ${keys}"

documentation: |
  Gets the grants from the server's Grant Publisher.

  Address: of the server.
  Folder of keys: needed on any address but loopback. `sumcomp link --make-keys FOLDER` makes them. This end needs node.key_secret and server.key.

file_format: 1
