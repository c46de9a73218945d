#pragma once

// The base of the blocks that turn each item into one item: a kernel, and the counting of its
// faults.

#include "controls.h"
#include "function_user.h"

#include <gnuradio/io_signature.h>

#include <map>
#include <mutex>

namespace gr::sumcomp {

struct block_facts {
    const char* name;
    const char* clamp_cause;
    int num_nodes = 0; ///< whose sum it expects; 0 at a node
};

template <typename Block, typename In, typename Out>
class stream_block : public Block, public function_user
{
public:
    using kernel_type = std::function<faults(const In*, Out*, size_t)>;
    using kernel_maker = std::function<kernel_type(const nomographic::sptr&)>;

    stream_block(const block_facts& facts, nomographic::sptr function, kernel_maker make_kernel)
        : gr::sync_block(facts.name, io_signature::make(1, 1, sizeof(In)),
                         io_signature::make(1, 1, sizeof(Out))),
          function_user(std::move(function)),
          d_facts(facts),
          d_make_kernel(std::move(make_kernel)),
          d_stages{ { 0, { d_function, d_make_kernel(d_function) } } }
    {
    }

    // These blocks cost less than the scheduler's wake-ups, so they want large buffers on both
    // sides. GNU Radio sizes those, between these two calls, to twice a block's alignment.
    bool check_topology(int, int) override
    {
        if (!this->output_multiple_set() && this->max_output_buffer(0) <= 0)
            this->set_alignment(1 << 14);
        return true;
    }

    bool start() override
    {
        if (!this->output_multiple_set())
            this->set_alignment(1);
        warn_of_other_channel();
        {
            const std::lock_guard lock(d_mutex);
            d_next_item = this->nitems_read(0);
            if (d_next_item == 0) // its buffers are new, and hold nothing of an earlier function
                d_stages = { { 0, d_stages.rbegin()->second } };
        }
        note_start(*this);
        return true;
    }

    bool stop() override
    {
        note_stop();
        return true;
    }

    int work(int n, gr_vector_const_void_star& in, gr_vector_void_star& out) override
    {
        const std::lock_guard lock(d_mutex);
        const auto later = d_stages.upper_bound(d_next_item);
        d_stages.erase(d_stages.begin(), std::prev(later));
        if (later != d_stages.end())
            n = int(std::min<uint64_t>(n, later->first - d_next_item));
        const kernel_type& kernel = d_stages.begin()->second.kernel;
        this->record(kernel(static_cast<const In*>(in[0]), static_cast<Out*>(out[0]), n),
                     d_facts.clamp_cause);
        d_next_item += n;
        return n;
    }

protected:
    void set_kernel_maker(kernel_maker make_kernel)
    {
        const std::lock_guard lock(d_mutex);
        for (auto& [first_item, each] : d_stages)
            each.kernel = make_kernel(each.function);
        d_make_kernel = std::move(make_kernel);
    }

private:
    struct stage {
        nomographic::sptr function; // which the kernel may only refer to
        kernel_type kernel;
    };

    installer prepare(const nomographic::sptr& function) override
    {
        return [this, next = stage{ function, d_make_kernel(function) }](uint64_t first_item) {
            d_stages.erase(d_stages.lower_bound(first_item), d_stages.end());
            d_stages[first_item] = next;
        };
    }

    void warn_of_other_channel()
    {
        const int actual = d_facts.num_nodes ? nodes_of_channel(*this) : 0;
        if (actual && actual != d_facts.num_nodes)
            this->d_logger->warn("it is set for {} nodes, and its channel has {}, so its results "
                                 "are wrong; give both the same number of nodes",
                                 d_facts.num_nodes, actual);
    }

    const block_facts d_facts;
    kernel_maker d_make_kernel;
    std::map<uint64_t, stage> d_stages; // by their first items; the first is in use
};

} // namespace gr::sumcomp
