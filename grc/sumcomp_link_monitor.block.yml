id: sumcomp_link_monitor
label: QT GUI SumComp Link Monitor
category: '[SumComp]/4 Radio link'
flags: [python, need_qt_gui]

parameters:
- id: points
  label: Points
  dtype: int
  default: '2000'
  hide: part
- id: gui_hint
  label: GUI Hint
  dtype: gui_hint
  hide: part

inputs:
- domain: message
  id: frames

asserts:
- >-
  ${ sumcomp._require("1 <= points <= 100000",
  "Points must be from 1 to 100000, not {points}.") }

templates:
  imports: from gnuradio import sumcomp
  make: |-
    sumcomp.link_monitor(${points})
    self._${id}_win = self.${id}.widget()
    ${gui_hint() % ('self._%s_win' % id)}
  callbacks:
  - "sumcomp.warn_fixed(self.${id}, '${id}', 'Points')  # ${points}"

documentation: |
  Shows each node's state, level, carrier offset, delay and late bursts, with the error rate and the sums a second, beside the constellation of the sums.

  Connect the frames port of a SumComp Link Server.

  Points: the most sums of a frame that are drawn.

file_format: 1
