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

int32_t raster::settle(sample& received, int32_t digit_sum, int num_nodes) const
{
    constexpr double sure = 0.49; // steps; at a half, rounding may go either way
    const int width = sides[0];
    const double x = coordinate(received, 0, num_nodes);
    const double y = axes == 2 ? coordinate(received, 1, num_nodes) : 0;
    // The points with one digit sum lie on a line, and are a row and a width apart.
    const int lowest = std::max(digit_sum - num_nodes * (width - 1) + width - 1, 0) / width;
    const int highest = std::min(digit_sum / width, num_nodes * (sides[1] - 1));
    const double foot = (y + width * (digit_sum - x)) / (1 + double(width) * width);
    const int row = lowest + nearest(foot - lowest, highest - lowest);
    const int point[2] = { digit_sum - width * row, row };

    if (std::abs(x - point[0]) > sure || std::abs(y - point[1]) > sure)
        for (size_t axis = 0; axis < axes; ++axis)
            floats(&received)[axis] =
                float((point[axis] + num_nodes * shift[axis]) / per_step[axis]);
    const auto residue = [&](size_t axis) { return point[axis] % (sides[axis] >= 4 ? 4 : 2); };
    return residue(0) + width * residue(1);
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
