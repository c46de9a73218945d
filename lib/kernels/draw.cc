#include "draw.h"

#include "random.h"
#include "require.h"

#include <cstring>
#include <memory>

namespace gr::sumcomp::kernel {

void draw_rows(uint64_t seed, const std::vector<outcome>& outcomes, size_t rows, size_t nodes,
               sample* symbols, double* sums)
{
    require(!outcomes.empty() && outcomes.size() <= 1 << 16,
            "a sweep takes up to 65536 different readings");
    const std::unique_ptr<uint32_t[]> draws(new uint32_t[rows * nodes]);
    active_loops().random_integers(stream_key(seed, 0), uint32_t(outcomes.size()), draws.get(),
                                   rows * nodes);
    const auto take = [table = outcomes.data(), which = draws.get(), symbols](size_t i) {
        const outcome& drawn = table[which[i]];
        std::memcpy(symbols + i, &drawn.symbol, sizeof(sample)); // one move, where = makes two
        return drawn.term;
    };
    for (size_t row = 0, i = 0; row < rows; ++row) {
        const size_t end = i + nodes;
        double a = 0, b = 0, c = 0, d = 0; // so that the additions overlap
        for (; i + 4 <= end; i += 4)
            a += take(i), b += take(i + 1), c += take(i + 2), d += take(i + 3);
        for (; i < end; ++i)
            a += take(i);
        sums[row] = (a + b) + (c + d);
    }
}

} // namespace gr::sumcomp::kernel
