#pragma once

#include <sstream>
#include <stdexcept>

namespace gr::sumcomp::kernel {

/// Throws std::invalid_argument, with the parts as its text, unless the condition holds.
template <typename... Parts>
void require(bool condition, const Parts&... parts)
{
    if (!condition) {
        std::ostringstream text;
        (text << ... << parts);
        throw std::invalid_argument(text.str());
    }
}

} // namespace gr::sumcomp::kernel
