#pragma once

#include "loops.h"

#include <array>
#include <vector>

namespace gr::sumcomp::kernel {

/**
 * A systematic LDPC code of 2,048 digits over the integers modulo 4. It is linear, so the sum of
 * the nodes' codewords is a codeword. The even codewords form a code modulo 2.
 *
 * It is a quasi-cyclic, irregular repeat-accumulate code. The digits form 64 columns of 32 lanes:
 * data columns first, then a parity column for each row of checks. Check (row, lane) is
 *
 *     sum over the row's edges of sign * digit[column][lane + shift]  =  0,
 *
 * and its last two edges are parity[row] - parity[row - 1]. Row 0 takes the last row's parity of
 * the lane before, so that the parities form one chain.
 *
 * The edges are drawn by a fixed rule. They are part of the stored format: never change it.
 */
class ldpc
{
public:
    static constexpr int lanes = check_lanes, columns = 64, length = lanes * columns;

    /// The likelihood of each of a digit's four values, in any scale.
    using likelihoods = std::array<float, 4>;

    /// `strong_columns` of the data take part in `strong_degree` checks, and the others in three.
    ldpc(int rows, int strong_columns, int strong_degree);

    size_t parity_length() const { return d_rows.size() * lanes; }
    size_t data_length() const { return length - parity_length(); }

    /// Fills in the parity behind the data.
    void encode(uint8_t* codeword) const;
    /// Layered belief propagation. `codeword` holds the hard decisions, and is mended in place.
    /// False if no codeword is found.
    bool decode(const likelihoods* channel, uint8_t* codeword) const;
    bool is_codeword(const uint8_t* digits) const;

private:
    struct edge {
        int column, shift;
        bool negated;
    };
    using row = std::vector<edge>;
    using lane_digits = std::array<uint8_t, lanes>;
    class decoder;

    void draw_column(int column, int degree);
    int count_short_cycles(size_t new_row, const edge& candidate) const;
    static void add(const edge& e, const uint8_t* digits, lane_digits& sums);

    std::vector<row> d_rows;
};

} // namespace gr::sumcomp::kernel
