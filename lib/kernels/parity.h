#pragma once

#include "buffers.h"

#include <gnuradio/sumcomp/ring_code.h>

namespace gr::sumcomp::kernel {

/**
 * Error correction that survives the addition, for QAM and PAM.
 *
 * The lowest bits of the lattice coordinates form a codeword, and so do those of the sum. The
 * receiver decodes that, then moves each coordinate to the nearest integer of the right parity.
 * Digits are code values counted from 0.
 */
class parity
{
public:
    explicit parity(const ring_code& code);

    size_t max_data_symbols() const;
    size_t parity_symbols() const;

    /// Writes the parity digits behind the n data digits.
    void append(int32_t* digits, size_t n) const;
    /// The digit sums of n data symbols, which their parity follows. False if beyond repair.
    bool correct(const sample* samples, size_t n, int num_nodes, int32_t* sums) const;

private:
    int d_sides[2];
    size_t d_axes;
    double d_step[2], d_shift[2];
};

} // namespace gr::sumcomp::kernel
