#pragma once

// The inner loop of the LDPC decoder. Only loops.cc includes this.

#include "simd.h"

namespace gr::sumcomp::kernel {
namespace {

/// A check is never surer than this, which is 8 nats, since a digit may have met an impulse.
constexpr uint8_t most_message = 64;
static_assert(most_cost + most_message <= UINT8_MAX);
/// Each digit that is in doubt lowers all costs of a sum. So a sum starts this far above 0. A check
/// with more than some six such digits has next to nothing to tell anyway.
constexpr uint8_t headroom = 48;

/// The cost of each of a digit's four values, in every lane of a register.
struct costs {
    bytes::u8 of[4];
};

/// The cost that one of two things is so: -log(exp(-a) + exp(-b)). That is the lesser cost, unless
/// the two are close. It then tends to their mean less log 2.
inline bytes::u8 either(bytes::u8 a, bytes::u8 b)
{
    // A nat in the place of log 2 makes up for the curve's tail, which the two lines leave out.
    return bytes::min(bytes::min(a, b),
                      bytes::minus(bytes::mean(a, b), bytes::u8{} + costs_in_a_nat));
}

/// The costs of the sum of two digits, modulo 4. Noise confuses a value with its neighbours, so of
/// two ways that are two steps apart, only the cheaper counts.
inline costs sum_of(const costs& a, const costs& b)
{
    costs sum;
    for (size_t v = 0; v < 4; ++v) {
        const auto way = [&](size_t first) {
            return bytes::plus(a.of[first], b.of[(v - first) % 4]);
        };
        sum.of[v] = either(bytes::min(way(0), way(2)), bytes::min(way(1), way(3)));
    }
    return sum;
}

inline costs raised(costs digit)
{
    for (auto& cost : digit.of)
        cost += headroom;
    return digit;
}

/// Makes the least of the costs 0, and limits the others.
inline costs normalised(costs digit, uint8_t most)
{
    const auto least =
        bytes::min(bytes::min(digit.of[0], digit.of[1]), bytes::min(digit.of[2], digit.of[3]));
    for (auto& cost : digit.of)
        cost = bytes::min(cost - least, bytes::u8{} + most);
    return digit;
}

inline void update_checks(const check_edge* edges, size_t degree, uint8_t* beliefs,
                          uint8_t* refunds)
{
    using u8 = bytes::u8;
    constexpr size_t groups = check_lanes / sizeof(u8);
    const auto refund = [&](size_t digit, size_t v, size_t at) {
        return refunds + (4 * digit + v) * check_lanes + at;
    };

    // What each digit tells its check: its belief, without what that check has told it.
    costs told[groups][most_check_degree];
    for (size_t digit = 0; digit < degree; ++digit) {
        const check_edge edge = edges[digit];
        for (size_t group = 0, at = 0; group < groups; ++group, at += sizeof(u8)) {
            costs own;
            for (size_t v = 0; v < 4; ++v)
                own.of[v] = load<u8>(beliefs + edge.planes[v] + edge.turn + at) +
                            load<u8>(refund(digit, v, at));
            told[group][digit] = normalised(own, most_cost);
        }
    }

    // Each digit must be minus the sum of the others: of those before it, and of those after it.
    for (size_t group = 0, at = 0; group < groups; ++group, at += sizeof(u8)) {
        const costs* own = told[group];
        const auto tell = [&](size_t digit, const costs& others) {
            const check_edge edge = edges[digit];
            const costs negated = normalised(others, most_message);
            for (size_t v = 0; v < 4; ++v) {
                // A belief at its limit takes less, and only that must be refunded. Refunding more
                // would wear it down, until a block that is nearly right falls apart.
                const u8 message = bytes::min(negated.of[-v % 4], most_cost - own[digit].of[v]);
                const u8 belief = own[digit].of[v] + message;
                store(refund(digit, v, at), most_message - message);
                store(beliefs + edge.planes[v] + at, belief);
                store(beliefs + edge.planes[v] + at + check_lanes, belief);
            }
        };
        const size_t last = degree - 1;
        costs before[most_check_degree], after = raised(own[last]);
        before[1] = raised(own[0]);
        for (size_t digit = 2; digit <= last; ++digit)
            before[digit] = sum_of(before[digit - 1], own[digit - 1]);
        tell(last, before[last]);
        for (size_t digit = last - 1; digit > 0; --digit) {
            tell(digit, sum_of(before[digit], after));
            after = sum_of(after, own[digit]);
        }
        tell(0, after);
    }
}

} // namespace
} // namespace gr::sumcomp::kernel
