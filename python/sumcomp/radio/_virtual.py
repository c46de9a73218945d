"""Making the device type=sumcomp known to UHD."""

import ctypes
import os
import sys
from pathlib import Path

from .. import _native

#: It is there only if the module was built where UHD has its headers.
VIRTUAL_USRP = Path(_native.__file__).parent / "uhd_modules" / "virtual_usrp.so"


def offer_virtual_usrp() -> None:
    """Makes the virtual USRP known to UHD, without loading UHD.

    UHD reads UHD_MODULE_PATH once, when something else loads it.
    """
    if not VIRTUAL_USRP.exists():
        return
    paths = [path for path in os.environ.get("UHD_MODULE_PATH", "").split(os.pathsep) if path]
    if str(VIRTUAL_USRP.parent) not in paths:
        os.environ["UHD_MODULE_PATH"] = os.pathsep.join([*paths, str(VIRTUAL_USRP.parent)])
    if "gnuradio.uhd" in sys.modules or "uhd" in sys.modules:
        ctypes.CDLL(str(VIRTUAL_USRP))
