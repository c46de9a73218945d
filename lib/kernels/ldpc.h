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

    /// For each of the four values, its cost in each digit, up to most_cost.
    using channel_costs = std::array<std::array<uint8_t, length>, 4>;

    /// `strong_columns` of the data take part in `strong_degree` checks, and the others in three.
    ldpc(int rows, int strong_columns, int strong_degree);

    size_t parity_length() const { return d_rows.size() * lanes; }
    size_t data_length() const { return length - parity_length(); }

    /// Fills in the parity behind the data.
    void encode(uint8_t* codeword) const;
    /// Finds the codeword by layered belief propagation, or returns false. For a `modulus` of 2,
    /// the costs of a residue go on both values that have it, and the codeword's digits are
    /// doubled.
    bool decode(const channel_costs& channel, int modulus, uint8_t* codeword) const;
    int count_failed_checks(const uint8_t* digits) const;

private:
    struct edge {
        int column, shift;
        bool negated;
    };
    using row = std::vector<edge>;
    class digit_columns;
    class decoder;

    void draw_column(int column, int degree);
    int count_short_cycles(size_t new_row, const edge& candidate) const;
    void plan_decoding();

    std::vector<row> d_rows;
    /// The edges of all rows, as the decoder follows them. Each leaves its column turned by its own
    /// shift, so after an iteration a column is turned by that of its last edge.
    std::vector<check_edge> d_plan;
    std::array<int, columns> d_last_shifts{};
};

} // namespace gr::sumcomp::kernel
