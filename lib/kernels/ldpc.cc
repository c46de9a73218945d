#include "ldpc.h"

#include "random.h"

#include <algorithm>
#include <cstring>
#include <numeric>
#include <utility>

namespace gr::sumcomp::kernel {
namespace {

constexpr int weak_degree = 3;
/// Hardly a block is still saved after so many iterations, or after so many in a row that have left
/// no fewer checks failed than before.
constexpr int most_iterations = 60, most_idle_iterations = 10;
constexpr int plane_size = 2 * ldpc::lanes;

constexpr int plane_of(int column, int value) { return (4 * column + value) * plane_size; }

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
    plan_decoding();
}

void ldpc::plan_decoding()
{
    for (const row& edges : d_rows)
        for (const edge& e : edges)
            d_last_shifts[e.column] = e.shift;
    auto shifts = d_last_shifts;
    for (const row& edges : d_rows)
        for (const edge& e : edges) {
            check_edge& planned = d_plan.emplace_back();
            for (int value = 0; value < 4; ++value)
                planned.planes[value] =
                    uint16_t(plane_of(e.column, e.negated ? -value & 3 : value));
            planned.turn = uint16_t((e.shift + lanes - shifts[e.column]) % lanes);
            shifts[e.column] = e.shift;
        }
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

/// A word's digits, with each column twice over, so that any shift of it is a plain read.
class ldpc::digit_columns
{
public:
    using lane_sums = std::array<uint8_t, lanes>;

    explicit digit_columns(const uint8_t* digits)
    {
        for (auto& twice : d_columns) {
            std::memcpy(twice, digits, lanes);
            std::memcpy(twice + lanes, digits, lanes);
            digits += lanes;
        }
    }

    /// Returns the sum over these edges in each lane, modulo 256.
    lane_sums add(row::const_iterator first, row::const_iterator end) const
    {
        using half_column = uint8_t __attribute__((vector_size(lanes / 2)));
        half_column halves[2] = {}, digits[2];
        for (auto e = first; e != end; ++e) {
            std::memcpy(digits, d_columns[e->column] + e->shift, lanes);
            const uint8_t flip = -e->negated;
            for (const int half : { 0, 1 })
                halves[half] += (digits[half] ^ flip) - flip;
        }
        lane_sums sums;
        std::memcpy(sums.data(), halves, lanes);
        return sums;
    }

private:
    uint8_t d_columns[columns][2 * lanes];
};

void ldpc::encode(uint8_t* codeword) const
{
    const digit_columns digits(codeword);
    digit_columns::lane_sums sums[columns];
    const size_t rows = d_rows.size();
    for (size_t r = 0; r < rows; ++r)
        sums[r] = digits.add(d_rows[r].begin(), d_rows[r].end() - 2);
    uint8_t chain = 0, *parity = codeword + data_length();
    for (int lane = 0; lane < lanes; ++lane)
        for (size_t r = 0; r < rows; ++r)
            parity[r * lanes + lane] = (chain -= sums[r][lane]) & 3;
}

int ldpc::count_failed_checks(const uint8_t* word) const
{
    const digit_columns digits(word);
    // The chain's first check has no parity before it, so it gets back what its last edge takes.
    digit_columns::lane_sums failed{}, spared{ word[length - 1] };
    for (const row& edges : d_rows) {
        const auto sums = digits.add(edges.begin(), edges.end());
        for (int lane = 0; lane < lanes; ++lane)
            failed[lane] = uint8_t(failed[lane] + (((sums[lane] + spared[lane]) & 3) != 0));
        spared = {};
    }
    return std::accumulate(failed.begin(), failed.end(), 0);
}

/// The beliefs in the digits, and what each check has last told each of its digits.
class ldpc::decoder
{
public:
    decoder(const ldpc& code, const channel_costs& channel)
        : d_code(code), d_refunds(code.d_plan.size() * 4 * lanes)
    {
        for (int column = 0; column < columns; ++column)
            for (int value = 0; value < 4; ++value) {
                uint8_t twice[plane_size], *plane = d_beliefs + plane_of(column, value);
                for (const int half : { 0, lanes })
                    std::memcpy(twice + half, &channel[value][column * lanes], lanes);
                for (const int half : { 0, lanes })
                    std::memcpy(plane + half, twice + code.d_last_shifts[column], lanes);
            }
    }

    void iterate()
    {
        const check_edge* edges = d_code.d_plan.data();
        uint8_t* refunds = d_refunds.data();
        for (const row& each : d_code.d_rows) {
            if (&each == &d_code.d_rows.front())
                update_first_row(edges, each.size(), refunds);
            else
                active_loops().update_checks(edges, each.size(), d_beliefs, refunds);
            edges += each.size(), refunds += each.size() * 4 * lanes;
        }
    }

    /// Writes each digit's cheapest value, times a factor.
    void decide(uint8_t factor, uint8_t* digits) const
    {
        for (int column = 0; column < columns; ++column, digits += lanes) {
            const uint8_t* from =
                d_beliefs + plane_of(column, 0) + lanes - d_code.d_last_shifts[column];
            uint8_t best[lanes];
            for (int i = 0; i < lanes; ++i) {
                const auto cost = [&](int value) { return from[value * plane_size + i]; };
                const uint8_t even = std::min(cost(0), cost(2)), odd = std::min(cost(1), cost(3));
                const uint8_t if_even = cost(2) < cost(0) ? 2 : 0,
                              if_odd = cost(3) < cost(1) ? 3 : 1;
                best[i] = uint8_t((odd < even ? if_odd : if_even) * factor & 3);
            }
            std::memcpy(digits, best, lanes);
        }
    }

private:
    /// The chain's first check has no parity before it, so the last parity poses there as a sure 0.
    /// The row's last edge turns it from the last lane to the first.
    void update_first_row(const check_edge* edges, size_t degree, uint8_t* refunds)
    {
        uint8_t *planes = d_beliefs + plane_of(columns - 1, 0), real[4];
        for (int value = 0; value < 4; ++value)
            real[value] =
                std::exchange(planes[value * plane_size + lanes - 1], value ? most_cost : 0);
        active_loops().update_checks(edges, degree, d_beliefs, refunds);
        for (int value = 0; value < 4; ++value) {
            planes[value * plane_size] = planes[value * plane_size + lanes] = real[value];
            refunds[(4 * (degree - 1) + value) * lanes] = 0;
        }
    }

    const ldpc& d_code;
    alignas(64) uint8_t d_beliefs[plane_of(columns, 0)];
    std::vector<uint8_t> d_refunds;
};

bool ldpc::decode(const channel_costs& channel, int modulus, uint8_t* codeword) const
{
    decoder state(*this, channel);
    int fewest = length, idle = 0;
    for (int iteration = 0; iteration < most_iterations; ++iteration) {
        state.iterate();
        state.decide(uint8_t(4 / modulus), codeword);
        const int failed = count_failed_checks(codeword);
        if (failed == 0)
            return true;
        if (failed < fewest)
            fewest = failed, idle = 0;
        else if (++idle == most_idle_iterations)
            break;
    }
    return false;
}

} // namespace gr::sumcomp::kernel
