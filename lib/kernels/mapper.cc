#include "mapper.h"

namespace gr::sumcomp::kernel {
namespace {

int raster_width_of(const ring_code& code)
{
    if (code.rho().imag() != 0 || code.scale().imag() != 0 || code.order() != code.num_levels())
        return 0;
    const auto [a0, b0] = code.points().front();
    const int width = code.points().back().first - a0 + 1;
    if (width < 1)
        return 0;
    for (int i = 0; i < code.order(); ++i)
        if (code.points()[i] != ring_code::point(a0 + i % width, b0 + i / width))
            return 0;
    return width;
}

} // namespace

mapper::mapper(const ring_code& code)
{
    const auto& values = code.values();
    d_raster.first = values.front();
    d_raster.last = values.back();
    if (const int width = raster_width_of(code)) {
        const auto corner = code.place(code.points().front()) + code.shift();
        d_raster.width = float(width);
        d_raster.shift_re = float(corner.real());
        d_raster.shift_im = float(corner.imag() / code.rho().real());
        d_raster.step_re = float(code.scale().real());
        d_raster.step_im = float(code.scale().real() * code.rho().real());
        return;
    }
    size_t nearest = 0;
    for (int value = values.front(); value <= values.back(); ++value) {
        if (nearest + 1 < values.size() && values[nearest + 1] - value < value - values[nearest])
            ++nearest;
        const auto symbol = code.scale() * (code.place(code.points()[nearest]) + code.shift());
        d_table.push_back({ sample(symbol), values[nearest] == value });
    }
}

faults mapper::map(const int32_t* values, sample* symbols, size_t n) const
{
    if (d_table.empty())
        return active_loops().map_raster(d_raster, values, floats(symbols), n);

    // Vector gathers are no faster than these loads.
    const int32_t first = d_raster.first, last = d_raster.last;
    faults found;
    for (size_t i = 0; i < n; ++i) {
        const int32_t value = values[i], inside = std::clamp(value, first, last);
        const entry& e = d_table[inside - first];
        symbols[i] = e.symbol;
        if (value == INVALID) {
            symbols[i] = { not_a_number, not_a_number };
            ++found.invalid;
        } else if (value != inside || !e.carried) {
            ++found.clamped;
        }
    }
    return found;
}

} // namespace gr::sumcomp::kernel
