#pragma once

#include "buffers.h"

#include <gnuradio/sumcomp/ring_code.h>

#include <string>

namespace gr::sumcomp::kernel {

/**
 * Error correction that survives the addition, for QAM and PAM.
 *
 * The lattice coordinates, modulo 2 or 4, form a codeword of a linear code, and so do those of the
 * sum. The receiver decodes that, then moves each coordinate to the nearest integer with the
 * decoded residue. Digits are code values counted from 0.
 */
class parity
{
public:
    /// `scheme` is "reed-solomon", or "ldpc-" and a rate.
    static std::shared_ptr<const parity> make(const ring_code& code, const std::string& scheme);
    virtual ~parity() = default;

    virtual size_t max_data_symbols() const = 0;
    virtual size_t parity_symbols() const = 0;

    /// Writes the parity digits behind the n data digits.
    virtual void append(int32_t* digits, size_t n) const = 0;
    /// The digit sums of n data symbols, which their parity follows. False if beyond repair.
    virtual bool correct(const sample* samples, size_t n, int num_nodes, int32_t* sums) const = 0;
};

/// The rectangle of a QAM or PAM code. A digit is x + sides[0] * y, for coordinates from 0.
struct raster {
    explicit raster(const ring_code& code);

    /// Of a received sum.
    double coordinate(const sample& received, size_t axis, int num_nodes) const
    {
        return floats(&received)[axis] * per_step[axis] - num_nodes * shift[axis];
    }

    /// The integer from 0 to `top` that is nearest to x.
    static int nearest(double x, int top) { return int(std::clamp(x, 0.0, double(top)) + 0.5); }

    /// What a received sum's coordinate adds to its digit sum, given its residue.
    int32_t mended(double x, size_t axis, int num_nodes, int residue, int modulus) const
    {
        const int steps = std::max(num_nodes * (sides[axis] - 1) - residue, 0) / modulus;
        return (residue + modulus * nearest((x - residue) / modulus, steps)) *
               (axis ? sides[0] : 1);
    }

    /// Moves a received sum onto the nearest point with this digit sum, unless it is surely taken
    /// for that point already. Returns a digit of one node that has the point's residues.
    int32_t settle(sample& received, int32_t digit_sum, int num_nodes) const;

    int sides[2];
    size_t axes;
    double per_step[2], shift[2];
};

/// Reed-Solomon (255, 199) on the lowest bits, with hard decisions.
std::shared_ptr<const parity> make_reed_solomon_parity(const raster& grid);
/// LDPC on the two lowest bits, or on the lowest where a side is shorter than 4, with soft values.
std::shared_ptr<const parity> make_ldpc_parity(const raster& grid, const std::string& rate);

} // namespace gr::sumcomp::kernel
