#pragma once

// The curves that phi and psi are made of, for doubles and for vectors of floats alike.

namespace gr::sumcomp::kernel {

enum class shape { identity, log, exp, reciprocal, square, root, step, sign, custom };

// Internal linkage: each vector path must keep its own copy.
namespace {

/// `Math` supplies log, exp and sqrt for T. The caller applies a custom shape.
template <shape S, typename Math, typename T>
inline T curve(T x)
{
    const T zero{}, one = zero + 1.0f;
    if constexpr (S == shape::log)
        return Math::log(x);
    else if constexpr (S == shape::exp)
        return Math::exp(x);
    else if constexpr (S == shape::reciprocal)
        return one / x;
    else if constexpr (S == shape::square)
        return x * x;
    else if constexpr (S == shape::root)
        return Math::sqrt(x > zero ? x : zero);
    else if constexpr (S == shape::step)
        return x > zero ? one : zero;
    else if constexpr (S == shape::sign) // of a lead in votes, which comes in halves
        return x > 0.25f ? one : x < -0.25f ? -one : zero;
    else
        return x;
}

template <shape S>
struct shape_constant {
    static constexpr shape value = S;
};

/// Calls `body` with the shape as a compile-time constant, so that loops do not branch on it.
template <typename Body>
inline auto with_shape(shape s, Body body)
{
    switch (s) {
    case shape::log:
        return body(shape_constant<shape::log>{});
    case shape::exp:
        return body(shape_constant<shape::exp>{});
    case shape::reciprocal:
        return body(shape_constant<shape::reciprocal>{});
    case shape::square:
        return body(shape_constant<shape::square>{});
    case shape::root:
        return body(shape_constant<shape::root>{});
    case shape::step:
        return body(shape_constant<shape::step>{});
    case shape::sign:
        return body(shape_constant<shape::sign>{});
    default:
        return body(shape_constant<shape::identity>{});
    }
}

} // namespace
} // namespace gr::sumcomp::kernel
