#include "ldpc.h"
#include "parity.h"
#include "require.h"

#include <cmath>
#include <map>
#include <mutex>

namespace gr::sumcomp::kernel {
namespace {

struct design {
    int rows, strong_columns, strong_degree;
    size_t data_digits;
    /// The noise at which the code gives out, modulo 2 and 4, in lattice steps. The decoder
    /// assumes that much. Where there is less it succeeds anyway, so it need not measure any.
    double sigma[2];
};

// At 7/9 a block is as long as with Reed-Solomon.
const std::map<std::string, design> designs = {
    { "1/2", { 32, 10, 8, 1024, { 0.30, 0.42 } } },
    { "2/3", { 21, 10, 7, 1376, { 0.27, 0.34 } } },
    { "7/9", { 14, 12, 6, 1592, { 0.25, 0.29 } } },
    { "7/8", { 8, 28, 4, 1792, { 0.22, 0.25 } } },
};

/// Drawing a code takes some milliseconds, so each is drawn once.
const ldpc& code_of(const design& d)
{
    static std::mutex mutex;
    static std::map<int, ldpc> codes;
    const std::lock_guard lock(mutex);
    return codes.try_emplace(d.rows, d.rows, d.strong_columns, d.strong_degree).first->second;
}

/// A coordinate is held in fixed point, with so many ticks in the modulus. Its low byte is then its
/// place among the residues, and what is above counts the whole periods.
constexpr int tick_bits = 8, ticks = 1 << tick_bits;
/// A value costs no more than 14 nats. That is for impulses, which a Gaussian would rule out.
constexpr uint8_t most_channel_cost = 14 * costs_in_a_nat;

/// One axis of the data or of the parity: how its samples become ticks, and how noisy they are.
struct axis_scale {
    double factor, offset; ///< ticks = sample * factor + offset
    uint16_t steepness;    ///< a miss costs its square in ticks, times this over 2^16
};

/// A parity digit has only `modulus` values, so on a longer side they are spread out by a stride.
/// That costs no more energy than data does, and makes the parity surer.
template <size_t axes>
class ldpc_parity : public parity
{
public:
    ldpc_parity(const raster& grid, const design& chosen)
        : d_grid(grid), d_code(code_of(chosen)), d_data_digits(chosen.data_digits)
    {
        d_modulus = *std::min_element(grid.sides, grid.sides + axes) >= 4 ? 4 : 2;
        d_sigma = chosen.sigma[d_modulus == 4];
        for (size_t axis = 0; axis < axes; ++axis) {
            d_stride[axis] = grid.sides[axis] / d_modulus;
            d_offset[axis] = (grid.sides[axis] - 1 - d_stride[axis] * (d_modulus - 1)) / 2;
        }
    }

    size_t max_data_symbols() const override { return d_data_digits / axes; }
    size_t parity_symbols() const override { return d_code.parity_length() / axes; }

    void append(int32_t* digits, size_t n) const override
    {
        const int width = d_grid.sides[0], doubling = d_modulus == 2;
        const double per_width = 1.0 / width;
        uint8_t codeword[ldpc::length] = {};
        for (size_t i = 0; i < n; ++i) {
            const int row = axes == 2 ? int((digits[i] + 0.5) * per_width) : 0;
            const int point[2] = { digits[i] - row * width, row };
            for (size_t axis = 0; axis < axes; ++axis)
                codeword[i * axes + axis] = point[axis] << doubling & 3;
        }
        d_code.encode(codeword);
        const uint8_t* checks = codeword + d_code.data_length();
        const int first = d_offset[0] + width * d_offset[1];
        const int steps[2] = { d_stride[0], width * d_stride[1] };
        for (size_t i = 0, count = parity_symbols(); i < count; ++i) {
            digits[n + i] = first;
            for (size_t axis = 0; axis < axes; ++axis)
                digits[n + i] += steps[axis] * (checks[i * axes + axis] >> doubling);
        }
    }

    bool correct(const sample* samples, size_t n, int num_nodes, int32_t* sums) const override
    {
        axis_scale of_data[axes], of_parity[axes];
        for (size_t axis = 0; axis < axes; ++axis) {
            of_data[axis] = scale(axis, num_nodes, 0, 1);
            of_parity[axis] = scale(axis, num_nodes, d_offset[axis], d_stride[axis]);
        }
        // A short block leaves zeros between its data and the parity.
        const size_t first_parity = d_code.data_length();
        int32_t places[ldpc::length];
        to_ticks(samples, n, of_data, places);
        std::fill(places + n * axes, places + first_parity, 0);
        to_ticks(samples + n, parity_symbols(), of_parity, places + first_parity);

        uint8_t codeword[ldpc::length];
        round_to_digits(places, codeword);
        if (d_code.count_failed_checks(codeword)) {
            ldpc::channel_costs channel;
            for (int value = 0; value < 4; ++value) {
                uint8_t* costs = channel[value].data();
                to_costs(places, n, of_data, value, costs);
                std::fill(costs + n * axes, costs + first_parity, value ? most_cost : 0);
                to_costs(places + first_parity, parity_symbols(), of_parity, value,
                         costs + first_parity);
            }
            if (!d_code.decode(channel, d_modulus, codeword))
                return false;
        }
        mend(places, codeword, n, num_nodes, sums);
        return true;
    }

private:
    axis_scale scale(size_t axis, int num_nodes, int offset, int stride) const
    {
        const double in_a_step = double(ticks) / d_modulus;
        const double sigma = in_a_step * d_sigma / std::min(stride, 4);
        return { in_a_step * d_grid.per_step[axis] / stride,
                 -in_a_step * num_nodes * (d_grid.shift[axis] + offset) / stride,
                 uint16_t(0x1p16 * costs_in_a_nat / (2 * sigma * sigma)) };
    }

    static void to_ticks(const sample* samples, size_t n, const axis_scale (&scales)[axes],
                         int32_t* places)
    {
        constexpr double far = 0x1p30 - ticks; // beyond any sum that float32 resolves
        const float* parts = floats(samples);
        for (size_t i = 0; i < n; ++i)
            for (size_t axis = 0; axis < axes; ++axis) {
                const double x = parts[2 * i + axis] * scales[axis].factor + scales[axis].offset;
                // A cast rounds towards 0, so it is made above 0.
                const double lifted = x + (far + 0.5), above = lifted > 0 ? lifted : 0;
                places[i * axes + axis] = int32_t(above < 2 * far ? above : 2 * far) - int(far);
            }
    }

    /// Writes the nearest digit of the code modulo 4. A residue modulo 2 is doubled.
    void round_to_digits(const int32_t* places, uint8_t* digits) const
    {
        const uint8_t half_step = uint8_t(ticks / d_modulus / 2), mask = d_modulus == 4 ? 3 : 2;
        for (size_t i = 0; i < ldpc::length; ++i)
            digits[i] = uint8_t(uint8_t(places[i]) + half_step) / (ticks / 4) & mask;
    }

    /// Writes what a value costs in each digit, for whole columns of the code.
    void to_costs(const int32_t* places, size_t n, const axis_scale (&scales)[axes], int value,
                  uint8_t* __restrict costs) const
    {
        const uint8_t own_place = uint8_t(value * ticks / d_modulus);
        uint16_t steepness[ldpc::lanes];
        for (size_t lane = 0; lane < ldpc::lanes; ++lane)
            steepness[lane] = scales[lane % axes].steepness;
        for (size_t first = 0; first < n * axes; first += ldpc::lanes)
            for (size_t lane = 0; lane < ldpc::lanes; ++lane) {
                const int16_t miss = int8_t(uint8_t(places[first + lane]) - own_place);
                const int16_t cost =
                    int16_t(uint16_t(miss * miss) * uint32_t(steepness[lane]) >> 16);
                costs[first + lane] = uint8_t(std::min<int16_t>(cost, most_channel_cost));
            }
    }

    /// Moves each coordinate to the nearest sum with its decoded residue, and makes digits of them.
    void mend(const int32_t* places, const uint8_t* codeword, size_t n, int num_nodes,
              int32_t* __restrict sums) const
    {
        const int doubling = d_modulus == 2, width = d_grid.sides[0];
        const int tops[2] = { num_nodes * (width - 1), num_nodes * (d_grid.sides[1] - 1) };
        for (size_t i = 0; i < n; ++i) {
            int32_t point[2] = {};
            for (size_t axis = 0; axis < axes; ++axis) {
                const int digit = codeword[i * axes + axis], residue = digit >> doubling;
                const int periods =
                    (places[i * axes + axis] + ticks / 2 - digit * ticks / 4) >> tick_bits;
                const int most = (tops[axis] - residue) >> (2 - doubling);
                point[axis] = residue + (std::max(std::min(periods, most), 0) << (2 - doubling));
            }
            sums[i] = point[0] + width * point[1];
        }
    }

    raster d_grid;
    const ldpc& d_code;
    size_t d_data_digits;
    int d_modulus, d_stride[2] = {}, d_offset[2] = {};
    double d_sigma;
};

} // namespace

std::shared_ptr<const parity> make_ldpc_parity(const raster& grid, const std::string& rate)
{
    require(designs.count(rate), "there is no LDPC code of the rate '", rate, "'");
    if (grid.axes == 1)
        return std::make_shared<ldpc_parity<1>>(grid, designs.at(rate));
    return std::make_shared<ldpc_parity<2>>(grid, designs.at(rate));
}

} // namespace gr::sumcomp::kernel
