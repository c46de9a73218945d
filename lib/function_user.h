#pragma once

#include <gnuradio/block.h>
#include <gnuradio/sumcomp/checked_block.h>
#include <gnuradio/sumcomp/nomographic.h>

#include <mutex>

namespace gr::sumcomp {

/// A block's side of set_function(), whatever its item types.
class function_user
{
public:
    /// From an item's number on, the block uses the kernel that was prepared.
    using installer = std::function<void(uint64_t first_item)>;

    virtual ~function_user() = default;

protected:
    explicit function_user(nomographic::sptr function) : d_function(std::move(function)) {}

    /// Makes a kernel for another function, or throws. Nothing changes until it is installed.
    virtual installer prepare(const nomographic::sptr& function) = 0;
    void note_start(gr::block& self);
    void note_stop();

    std::mutex d_mutex;
    nomographic::sptr d_function; // the latest; null for a block that has none
    uint64_t d_next_item = 0;

private:
    friend void set_function(checked_block&, const nomographic::sptr&);
};

} // namespace gr::sumcomp
