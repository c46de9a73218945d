#pragma once

#include <cstdint>
#include <limits>

namespace gr::sumcomp {

/// Marks an integer item that has no meaning, as NaN does a float. Each becomes the other.
inline constexpr int32_t INVALID = std::numeric_limits<int32_t>::min();

/// How many items a call could not take as they were.
struct faults {
    uint64_t clamped = 0; ///< replaced by the nearest item that is possible
    uint64_t invalid = 0; ///< passed on as NaN or INVALID

    faults& operator+=(const faults& other)
    {
        clamped += other.clamped;
        invalid += other.invalid;
        return *this;
    }
};

} // namespace gr::sumcomp
