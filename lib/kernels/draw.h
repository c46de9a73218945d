#pragma once

#include "buffers.h"

#include <cstdint>
#include <vector>

namespace gr::sumcomp::kernel {

/// One of the readings that a node in a sweep can have: what it sends, and its share of the truth.
struct outcome {
    sample symbol;
    double term;
};

/// For each row and node, a random outcome's symbol; and for each row, the sum of their terms.
void draw_rows(uint64_t seed, const std::vector<outcome>& outcomes, size_t rows, size_t nodes,
               sample* symbols, double* sums);

} // namespace gr::sumcomp::kernel
