#pragma once

#include "loops.h"

namespace gr::sumcomp::kernel {

/// 64 well-mixed bits from two numbers.
inline uint64_t mix(uint64_t seed, uint64_t stream)
{
    uint32_t low, high;
    const random_key key{ static_cast<uint32_t>(seed), static_cast<uint32_t>(seed >> 32) };
    generic_loops.random_words(key, stream, &low, &high, 1);
    return uint64_t{ high } << 32 | low;
}

/// The key of one of a seed's independent random streams.
inline random_key stream_key(uint64_t seed, uint64_t stream)
{
    const uint64_t bits = mix(seed, stream);
    return { static_cast<uint32_t>(bits), static_cast<uint32_t>(bits >> 32) };
}

} // namespace gr::sumcomp::kernel
