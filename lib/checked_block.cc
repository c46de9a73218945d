#include <gnuradio/sumcomp/checked_block.h>

namespace gr::sumcomp {

void checked_block::record(const faults& found, const char* clamp_cause)
{
    if (found.clamped && d_clamped.fetch_add(found.clamped) == 0)
        d_logger->warn("{}; num_clamped() counts these, and they are not logged again",
                       clamp_cause);
    if (found.invalid && d_invalid.fetch_add(found.invalid) == 0)
        d_logger->warn("an item is not a number and is passed on marked; num_invalid() counts "
                       "these, and they are not logged again");
}

} // namespace gr::sumcomp
