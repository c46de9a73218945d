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

/// From a received coordinate to its digit in the code modulo 4. A residue modulo 2 is doubled.
class demapper
{
public:
    demapper() = default;

    demapper(int modulus, double sigma) : d_modulus(modulus), d_table(steps)
    {
        for (int step = 0; step < steps; ++step) {
            const double x = (step + 0.5) * modulus / steps;
            for (int residue = 0; residue < modulus; ++residue) {
                const double near = std::abs(std::remainder(x - residue, modulus));
                const auto density = [&](double d) {
                    return std::exp(-d * d / (2 * sigma * sigma));
                };
                // The floor is for impulses, which a Gaussian would rule out.
                d_table[step][residue * 4 / modulus] =
                    float(density(near) + density(modulus - near) + 1e-6);
            }
        }
    }

    /// Which step of the table it falls in, once it is wrapped.
    int step_of(double x) const
    {
        constexpr double far = 0x1p40; // a multiple of the steps, and beyond any sum
        return int(int64_t(std::clamp(x * (steps / d_modulus), -far, far) + far) & (steps - 1));
    }
    uint8_t digit(int step) const
    {
        const int width = steps / d_modulus;
        return uint8_t((step + width / 2) / width * (4 / d_modulus) & 3);
    }
    const ldpc::likelihoods& likelihoods(int step) const { return d_table[step]; }

private:
    static constexpr int steps = 256;

    int d_modulus = 4;
    std::vector<ldpc::likelihoods> d_table;
};

/// A parity digit has only `modulus` values, so on a longer side they are spread out by a stride.
/// That costs no more energy than data does, and makes the parity surer.
class ldpc_parity : public parity
{
public:
    ldpc_parity(const raster& grid, const design& chosen)
        : d_grid(grid), d_code(code_of(chosen)), d_data_digits(chosen.data_digits)
    {
        d_modulus = *std::min_element(grid.sides, grid.sides + grid.axes) >= 4 ? 4 : 2;
        const double sigma = chosen.sigma[d_modulus == 4];
        d_data = demapper(d_modulus, sigma);
        for (size_t axis = 0; axis < grid.axes; ++axis) {
            d_stride[axis] = grid.sides[axis] / d_modulus;
            d_offset[axis] = (grid.sides[axis] - 1 - d_stride[axis] * (d_modulus - 1)) / 2;
            d_parity[axis] = demapper(d_modulus, sigma / std::min(d_stride[axis], 4));
        }
    }

    size_t max_data_symbols() const override { return d_data_digits / d_grid.axes; }
    size_t parity_symbols() const override { return d_code.parity_length() / d_grid.axes; }

    void append(int32_t* digits, size_t n) const override
    {
        const int width = d_grid.sides[0], spread = 4 / d_modulus;
        uint8_t codeword[ldpc::length] = {}, *next = codeword;
        for (size_t i = 0; i < n; ++i) {
            *next++ = digits[i] % width * spread & 3;
            if (d_grid.axes == 2)
                *next++ = digits[i] / width * spread & 3;
        }
        d_code.encode(codeword);
        next = codeword + d_code.data_length();
        for (size_t i = n; i < n + parity_symbols(); ++i) {
            digits[i] = d_offset[0] + d_stride[0] * (*next++ / spread);
            if (d_grid.axes == 2)
                digits[i] += width * (d_offset[1] + d_stride[1] * (*next++ / spread));
        }
    }

    bool correct(const sample* samples, size_t n, int num_nodes, int32_t* sums) const override
    {
        uint8_t codeword[ldpc::length] = {};
        each_digit(samples, n, num_nodes, [&](size_t place, const demapper& map, int step) {
            codeword[place] = map.digit(step);
        });
        if (!d_code.is_codeword(codeword)) {
            // A short block leaves zeros between its data and the parity.
            std::vector<ldpc::likelihoods> channel(ldpc::length, { 1, 0, 0, 0 });
            each_digit(samples, n, num_nodes, [&](size_t place, const demapper& map, int step) {
                channel[place] = map.likelihoods(step);
            });
            if (!d_code.decode(channel.data(), codeword))
                return false;
        }
        std::fill_n(sums, n, 0);
        for (size_t axis = 0; axis < d_grid.axes; ++axis)
            for (size_t i = 0; i < n; ++i)
                sums[i] +=
                    d_grid.mended(d_grid.coordinate(samples[i], axis, num_nodes), axis, num_nodes,
                                  codeword[i * d_grid.axes + axis] * d_modulus / 4, d_modulus);
        return true;
    }

private:
    template <typename Visit>
    void each_digit(const sample* samples, size_t n, int num_nodes, Visit visit) const
    {
        const size_t axes = d_grid.axes;
        for (size_t axis = 0; axis < axes; ++axis) {
            const auto at = [&](size_t i) {
                return d_grid.coordinate(samples[i], axis, num_nodes);
            };
            for (size_t i = 0; i < n; ++i)
                visit(i * axes + axis, d_data, d_data.step_of(at(i)));
            const double offset = double(num_nodes) * d_offset[axis], scale = 1.0 / d_stride[axis];
            for (size_t i = 0; i < parity_symbols(); ++i)
                visit(d_code.data_length() + i * axes + axis, d_parity[axis],
                      d_parity[axis].step_of((at(n + i) - offset) * scale));
        }
    }

    raster d_grid;
    const ldpc& d_code;
    size_t d_data_digits;
    int d_modulus, d_stride[2] = {}, d_offset[2] = {};
    demapper d_data, d_parity[2];
};

} // namespace

std::shared_ptr<const parity> make_ldpc_parity(const raster& grid, const std::string& rate)
{
    require(designs.count(rate), "there is no LDPC code of the rate '", rate, "'");
    return std::make_shared<ldpc_parity>(grid, designs.at(rate));
}

} // namespace gr::sumcomp::kernel
