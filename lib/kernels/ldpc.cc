#include "ldpc.h"

#include "random.h"

#include <algorithm>
#include <numeric>

namespace gr::sumcomp::kernel {
namespace {

constexpr int weak_degree = 3;
/// Beyond this, hardly a block is still saved.
constexpr int most_iterations = 40;

} // namespace

ldpc::ldpc(int rows, int strong_columns, int strong_degree) : d_rows(rows)
{
    const int data_columns = columns - rows;
    for (int r = 0; r < rows; ++r) {
        d_rows[r].push_back({ data_columns + r, 0, false });
        d_rows[r].push_back({ data_columns + (r + rows - 1) % rows, r ? 0 : lanes - 1, true });
    }
    for (int column = 0; column < data_columns; ++column)
        draw_column(column, column < strong_columns ? strong_degree : weak_degree);
    for (row& edges : d_rows) // the parity goes last
        std::rotate(edges.begin(), edges.begin() + 2, edges.end());
}

/// It joins the emptiest rows, each time with the shift that closes the fewest short cycles.
void ldpc::draw_column(int column, int degree)
{
    const auto random = [&](size_t what) { return mix(d_rows.size() << 8 | column, what); };
    std::vector<size_t> order(d_rows.size());
    std::iota(order.begin(), order.end(), 0);
    std::sort(order.begin(), order.end(), [&](size_t a, size_t b) {
        return std::pair(d_rows[a].size(), random(a)) < std::pair(d_rows[b].size(), random(b));
    });
    order.resize(degree);
    for (const size_t r : order) {
        const uint64_t bits = random(100 + r);
        edge best{};
        int fewest = INT32_MAX;
        for (int step = 0; step < lanes; ++step) {
            const edge candidate{ column, int((bits + step) % lanes), bits >> 63 != 0 };
            if (const int cycles = count_short_cycles(r, candidate); cycles < fewest)
                best = candidate, fewest = cycles;
        }
        d_rows[r].push_back(best);
    }
}

/// Of six edges, with each of four counting as a thousand.
int ldpc::count_short_cycles(size_t new_row, const edge& candidate) const
{
    std::vector<std::array<int, columns>> shifts(d_rows.size());
    for (size_t r = 0; r < d_rows.size(); ++r) {
        shifts[r].fill(-1);
        for (const edge& e : d_rows[r])
            shifts[r][e.column] = e.shift;
    }
    int cycles = 0;
    for (size_t second = 0; second < d_rows.size(); ++second) {
        if (shifts[second][candidate.column] < 0)
            continue;
        for (const edge& onward : d_rows[second]) {
            if (onward.column == candidate.column)
                continue;
            const int turn = candidate.shift - shifts[second][candidate.column] + onward.shift;
            if (const int back = shifts[new_row][onward.column]; back >= 0)
                cycles += 1000 * ((turn - back) % lanes == 0);
            for (size_t third = 0; third < d_rows.size(); ++third) {
                if (third == second || third == new_row || shifts[third][onward.column] < 0)
                    continue;
                for (const edge& last : d_rows[third])
                    if (const int back = shifts[new_row][last.column];
                        back >= 0 && last.column != onward.column)
                        cycles +=
                            (turn - shifts[third][onward.column] + last.shift - back) % lanes == 0;
            }
        }
    }
    return cycles;
}

void ldpc::add(const edge& e, const uint8_t* digits, lane_digits& sums)
{
    uint8_t twice[2 * lanes];
    std::copy_n(digits + e.column * lanes, lanes,
                std::copy_n(digits + e.column * lanes, lanes, twice));
    const uint8_t sign = e.negated ? 3 : 1;
    for (int lane = 0; lane < lanes; ++lane)
        sums[lane] = uint8_t(sums[lane] + sign * twice[lane + e.shift]);
}

void ldpc::encode(uint8_t* codeword) const
{
    std::vector<lane_digits> sums(d_rows.size());
    for (size_t r = 0; r < d_rows.size(); ++r)
        std::for_each(d_rows[r].begin(), d_rows[r].end() - 2,
                      [&](const edge& e) { add(e, codeword, sums[r]); });
    uint8_t chain = 0, *parity = codeword + data_length();
    for (int lane = 0; lane < lanes; ++lane)
        for (size_t r = 0; r < d_rows.size(); ++r)
            parity[r * lanes + lane] = chain = (chain - sums[r][lane]) & 3;
}

bool ldpc::is_codeword(const uint8_t* digits) const
{
    return std::all_of(d_rows.begin(), d_rows.end(), [&](const row& edges) {
        lane_digits sums{};
        if (&edges == &d_rows.front()) // the chain's first check has no parity before it
            sums[0] = digits[length - 1];
        for (const edge& e : edges)
            add(e, digits, sums);
        return std::accumulate(sums.begin(), sums.end(), 0, std::bit_or()) % 4 == 0;
    });
}

/// The beliefs in the digits, and what each check has last told each of its digits.
class ldpc::decoder
{
public:
    decoder(const std::vector<row>& rows, const likelihoods* channel)
        : d_rows(rows), d_beliefs(columns)
    {
        size_t edges = 0;
        for (const row& each : rows)
            edges += each.size();
        d_messages.assign(edges * 4 * lanes, 1.0f);
        for (int i = 0; i < length; ++i)
            set(i / lanes, i % lanes, channel[i]);
    }

    void iterate()
    {
        // The chain's first check has no parity before it, so the last parity poses as a sure 0.
        const likelihoods last = get(columns - 1, lanes - 1);
        set(columns - 1, lanes - 1, { 1, 0, 0, 0 });
        float* messages = d_messages.data();
        for (const row& edges : d_rows) {
            update(edges, messages);
            messages += edges.size() * 4 * lanes;
            if (&edges == &d_rows.front()) {
                set(columns - 1, lanes - 1, last);
                for (int value = 1; value <= 4; ++value)
                    messages[-value * lanes] = 1;
            }
        }
    }

    void decide(uint8_t* digits) const
    {
        for (const belief& b : d_beliefs) {
            const int from = (lanes - b.shift) % lanes;
            const float *p0 = b.of[0] + from, *p1 = b.of[1] + from, *p2 = b.of[2] + from,
                        *p3 = b.of[3] + from;
            int best[lanes];
            for (int i = 0; i < lanes; ++i) {
                const float low = p1[i] > p0[i] ? p1[i] : p0[i],
                            high = p3[i] > p2[i] ? p3[i] : p2[i];
                const int below = p1[i] > p0[i], above = 2 + (p3[i] > p2[i]);
                best[i] = high > low ? above : below;
            }
            digits = std::copy_n(best, lanes, digits);
        }
    }

private:
    /// A column, turned by `shift` lanes and held twice over, so that any turn is a plain read.
    struct belief {
        float of[4][2 * lanes];
        int shift = 0;
    };

    likelihoods get(int column, int lane) const
    {
        const belief& b = d_beliefs[column];
        const int at = (lane + lanes - b.shift) % lanes;
        return { b.of[0][at], b.of[1][at], b.of[2][at], b.of[3][at] };
    }

    void set(int column, int lane, const likelihoods& values)
    {
        belief& b = d_beliefs[column];
        const int at = (lane + lanes - b.shift) % lanes;
        for (int value = 0; value < 4; ++value)
            b.of[value][at] = b.of[value][at + lanes] = values[value];
    }

    void update(const row& edges, float* messages)
    {
        const float* from[4 * most_check_degree];
        float* to[4 * most_check_degree];
        size_t plane = 0;
        for (const edge& e : edges) {
            belief& b = d_beliefs[e.column];
            for (int value = 0; value < 4; ++value, ++plane) {
                to[plane] = b.of[e.negated ? -value & 3 : value];
                from[plane] = to[plane] + (e.shift + lanes - b.shift) % lanes;
            }
            b.shift = e.shift;
        }
        active_loops().update_checks(from, to, messages, edges.size());
    }

    const std::vector<row>& d_rows;
    std::vector<belief> d_beliefs;
    std::vector<float> d_messages;
};

bool ldpc::decode(const likelihoods* channel, uint8_t* codeword) const
{
    decoder state(d_rows, channel);
    for (int iteration = 0; iteration < most_iterations; ++iteration) {
        state.iterate();
        state.decide(codeword);
        if (is_codeword(codeword))
            return true;
    }
    return false;
}

} // namespace gr::sumcomp::kernel
