#include "parity.h"

#include "mapper.h"
#include "reed_solomon.h"
#include "require.h"

#include <cmath>

namespace gr::sumcomp::kernel {
namespace {

namespace rs = reed_solomon;

// A short block leaves zeros between its data and the parity.
constexpr size_t first_parity_bit = 8 * rs::data_bytes, parity_bits = 8 * rs::parity_bytes;

int bit(const uint8_t* bytes, size_t i) { return bytes[i / 8] >> (i % 8) & 1; }

void set_lowest_bit(uint8_t* bytes, size_t i, int value)
{
    bytes[i / 8] |= uint8_t((value & 1) << (i % 8));
}

/// Parity bits go on the two middle coordinates, which cost the least energy.
int middle(int side) { return (side - 1) / 2; }

} // namespace

parity::parity(const ring_code& code)
{
    const int width = code.mapper().raster_width();
    require(width >= 2 && code.order() % width == 0,
            "fec needs a QAM or PAM code with a real scale");
    d_sides[0] = width, d_sides[1] = code.order() / width;
    d_axes = d_sides[1] > 1 ? 2 : 1;
    const auto corner = code.place(code.points().front()) + code.shift();
    d_step[0] = code.scale().real(), d_step[1] = code.scale().real() * code.rho().real();
    d_shift[0] = corner.real(), d_shift[1] = corner.imag() / code.rho().real();
}

size_t parity::max_data_symbols() const { return first_parity_bit / d_axes; }

size_t parity::parity_symbols() const { return parity_bits / d_axes; }

void parity::append(int32_t* digits, size_t n) const
{
    uint8_t codeword[rs::total_bytes] = {};
    const int width = d_sides[0];
    for (size_t i = 0; i < n; ++i) {
        set_lowest_bit(codeword, i * d_axes, digits[i] % width);
        if (d_axes == 2)
            set_lowest_bit(codeword, 2 * i + 1, digits[i] / width);
    }
    rs::encode(codeword);
    for (size_t i = 0, next = first_parity_bit; i < parity_symbols(); ++i) {
        digits[n + i] = middle(width) + bit(codeword, next++);
        if (d_axes == 2)
            digits[n + i] += width * (middle(d_sides[1]) + bit(codeword, next++));
    }
}

bool parity::correct(const sample* samples, size_t n, int num_nodes, int32_t* sums) const
{
    const double per_step[2] = { 1 / d_step[0], 1 / d_step[1] };
    const auto coordinate = [&](size_t i, size_t axis) {
        return floats(samples)[2 * i + axis] * per_step[axis] - num_nodes * d_shift[axis];
    };
    const auto nearest = [](double x, int top) {
        return int(std::clamp(x, 0.0, double(top)) + 0.5);
    };
    const int top[2] = { num_nodes * (d_sides[0] - 1), num_nodes * (d_sides[1] - 1) };

    uint8_t codeword[rs::total_bytes] = {};
    for (size_t axis = 0; axis < d_axes; ++axis) {
        for (size_t i = 0; i < n; ++i)
            set_lowest_bit(codeword, i * d_axes + axis, nearest(coordinate(i, axis), top[axis]));
        const int base = num_nodes * middle(d_sides[axis]);
        for (size_t i = 0; i < parity_symbols(); ++i)
            set_lowest_bit(codeword, first_parity_bit + i * d_axes + axis,
                           nearest(coordinate(n + i, axis) - base, num_nodes));
    }
    if (!rs::decode(codeword))
        return false;

    std::fill_n(sums, n, 0);
    for (size_t axis = 0; axis < d_axes; ++axis)
        for (size_t i = 0; i < n; ++i) {
            const int odd = bit(codeword, i * d_axes + axis);
            const int mended =
                odd + 2 * nearest((coordinate(i, axis) - odd) / 2, (top[axis] - odd) / 2);
            sums[i] += mended * (axis ? d_sides[0] : 1);
        }
    return true;
}

} // namespace gr::sumcomp::kernel
