#include "parity.h"
#include "reed_solomon.h"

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

class reed_solomon_parity : public parity
{
public:
    explicit reed_solomon_parity(const raster& grid) : d_grid(grid) {}

    size_t max_data_symbols() const override { return first_parity_bit / d_grid.axes; }
    size_t parity_symbols() const override { return parity_bits / d_grid.axes; }

    void append(int32_t* digits, size_t n) const override
    {
        uint8_t codeword[rs::total_bytes] = {};
        const int width = d_grid.sides[0];
        for (size_t i = 0; i < n; ++i) {
            set_lowest_bit(codeword, i * d_grid.axes, digits[i] % width);
            if (d_grid.axes == 2)
                set_lowest_bit(codeword, 2 * i + 1, digits[i] / width);
        }
        rs::encode(codeword);
        for (size_t i = 0, next = first_parity_bit; i < parity_symbols(); ++i) {
            digits[n + i] = middle(width) + bit(codeword, next++);
            if (d_grid.axes == 2)
                digits[n + i] += width * (middle(d_grid.sides[1]) + bit(codeword, next++));
        }
    }

    bool correct(const sample* samples, size_t n, int num_nodes, int32_t* sums) const override
    {
        const size_t axes = d_grid.axes;
        uint8_t codeword[rs::total_bytes] = {};
        for (size_t axis = 0; axis < axes; ++axis) {
            const auto at = [&](size_t i) {
                return d_grid.coordinate(samples[i], axis, num_nodes);
            };
            const int side = d_grid.sides[axis], base = num_nodes * middle(side);
            for (size_t i = 0; i < n; ++i)
                set_lowest_bit(codeword, i * axes + axis,
                               raster::nearest(at(i), num_nodes * (side - 1)));
            for (size_t i = 0; i < parity_symbols(); ++i)
                set_lowest_bit(codeword, first_parity_bit + i * axes + axis,
                               raster::nearest(at(n + i) - base, num_nodes));
        }
        if (!rs::decode(codeword))
            return false;

        std::fill_n(sums, n, 0);
        for (size_t axis = 0; axis < axes; ++axis)
            for (size_t i = 0; i < n; ++i)
                sums[i] += d_grid.mended(d_grid.coordinate(samples[i], axis, num_nodes), axis,
                                         num_nodes, bit(codeword, i * axes + axis), 2);
        return true;
    }

private:
    raster d_grid;
};

} // namespace

std::shared_ptr<const parity> make_reed_solomon_parity(const raster& grid)
{
    return std::make_shared<reed_solomon_parity>(grid);
}

} // namespace gr::sumcomp::kernel
