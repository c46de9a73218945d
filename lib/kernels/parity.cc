#include "parity.h"

#include "mapper.h"
#include "require.h"

namespace gr::sumcomp::kernel {

raster::raster(const ring_code& code)
{
    const int width = code.mapper().raster_width();
    require(width >= 2 && code.order() % width == 0,
            "fec needs a QAM or PAM code with a real scale");
    sides[0] = width, sides[1] = code.order() / width;
    axes = sides[1] > 1 ? 2 : 1;
    const auto corner = code.place(code.points().front()) + code.shift();
    per_step[0] = 1 / code.scale().real();
    per_step[1] = 1 / (code.scale().real() * code.rho().real());
    shift[0] = corner.real(), shift[1] = corner.imag() / code.rho().real();
}

std::shared_ptr<const parity> parity::make(const ring_code& code, const std::string& scheme)
{
    const std::string prefix = "ldpc-";
    if (scheme.compare(0, prefix.size(), prefix) == 0)
        return make_ldpc_parity(raster(code), scheme.substr(prefix.size()));
    require(scheme == "reed-solomon", "there is no error correction '", scheme, "'");
    return make_reed_solomon_parity(raster(code));
}

} // namespace gr::sumcomp::kernel
