# `cpack` in a build with the prefix /usr makes a .deb.

set(CPACK_GENERATOR DEB)
set(CPACK_PACKAGE_CONTACT "The gr-sumcomp maintainers")
set(CPACK_STRIP_FILES ON)
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_DEBIAN_PACKAGE_SECTION comm)
set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
math(EXPR next_minor "${Python_VERSION_MINOR} + 1")
set(CPACK_DEBIAN_PACKAGE_DEPENDS
    "gnuradio (>= 3.10), python3 (>= 3.${Python_VERSION_MINOR}), python3 (<< 3.${next_minor}), python3-numpy")
set(CPACK_DEBIAN_PACKAGE_RECOMMENDS "python3-scipy, python3-matplotlib, python3-tqdm, python3-zmq, python3-cryptography, python3-openpyxl")
set(CPACK_DEBIAN_PACKAGE_SUGGESTS "gnuradio-dev, python3-cvxopt, python3-distributed, python3-sklearn")
include(CPack)
