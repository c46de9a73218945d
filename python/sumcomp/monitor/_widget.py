"""The window of link_monitor."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from PyQt5 import QtCore, QtGui, QtWidgets

from ..core._arrays import Samples
from ..link.report import NodeStatus
from ._figures import COLUMNS, LinkFigures, node_rows

_REFRESH_MS = 200
_COLOURS = {"active": "#1a7f37", "aligning": "#9a6700"}
_RED = "#cf222e"


class _Constellation(QtWidgets.QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.setMinimumSize(280, 280)
        self._sums: Samples = np.empty(0, np.complex64)
        self._reach = 1.0

    def set_sums(self, sums: Samples) -> None:
        self._sums = sums[np.isfinite(sums)]
        if len(self._sums):  # the axes follow slowly, so that the picture stands still
            reach = 1.1 * float(np.abs(self._sums.view(np.float32)).max())
            self._reach = max(reach, 0.9 * self._reach, 1e-3)
        self.update()

    def paintEvent(self, event: Any) -> None:
        painter, half = QtGui.QPainter(self), min(self.width(), self.height()) / 2
        painter.translate(self.width() / 2, self.height() / 2)
        painter.fillRect(QtCore.QRectF(-half, -half, 2 * half, 2 * half), QtGui.QColor("white"))
        painter.setPen(QtGui.QColor("#ccc"))
        painter.drawLine(QtCore.QLineF(-half, 0, half, 0))
        painter.drawLine(QtCore.QLineF(0, -half, 0, half))
        painter.setPen(QtGui.QPen(QtGui.QColor("#1f77b4"), 2))
        points = (self._sums * (half / self._reach)).tolist()
        painter.drawPoints(QtGui.QPolygonF([QtCore.QPointF(z.real, -z.imag) for z in points]))


class MonitorWidget(QtWidgets.QWidget):
    def __init__(
        self, read: Callable[[], tuple[Sequence[NodeStatus], LinkFigures, Samples]]
    ) -> None:
        super().__init__()
        self._read, self._constellation = read, _Constellation()
        self.table, self.summary = QtWidgets.QTableWidget(0, len(COLUMNS)), QtWidgets.QLabel()
        self.table.setHorizontalHeaderLabels(COLUMNS)
        self.table.setEditTriggers(QtWidgets.QAbstractItemView.NoEditTriggers)
        self.table.verticalHeader().hide()
        self.table.horizontalHeader().setSectionResizeMode(QtWidgets.QHeaderView.ResizeToContents)
        self.table.horizontalHeader().setStretchLastSection(True)
        self.table.setMinimumWidth(620)
        self.summary.setTextFormat(QtCore.Qt.TextFormat.PlainText)
        self.summary.setWordWrap(True)

        layout = QtWidgets.QGridLayout(self)
        layout.addWidget(self.table, 0, 0)
        layout.addWidget(self.summary, 1, 0)
        layout.addWidget(self._constellation, 0, 1, 2, 1)
        layout.setColumnStretch(0, 2)
        layout.setColumnStretch(1, 1)
        self._timer = QtCore.QTimer(self)
        self._timer.timeout.connect(self.refresh)
        self._timer.start(_REFRESH_MS)
        self.refresh()

    def refresh(self) -> None:
        status, figures, sums = self._read()
        self.table.setRowCount(len(status))
        for row, (node, cells) in enumerate(zip(status, node_rows(status), strict=True)):
            for column, text in enumerate(cells):
                item = QtWidgets.QTableWidgetItem(text)
                item.setForeground(QtGui.QColor(_COLOURS.get(node.state, _RED)))
                self.table.setItem(row, column, item)
        self.summary.setText(f"{figures}\n{figures.trouble}" if status else "no node is heard yet")
        self._constellation.set_sums(sums)
