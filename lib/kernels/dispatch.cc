#include "loops.h"

#include <atomic>
#include <cstdlib>
#include <cstring>

namespace gr::sumcomp::kernel {
namespace {

const loops* vector_loops()
{
#if defined(__x86_64__)
    return __builtin_cpu_supports("avx2") ? &avx2_loops : nullptr;
#elif defined(__aarch64__)
    return &neon_loops;
#else
    return nullptr;
#endif
}

const loops* find(const char* name)
{
    for (auto path = available_loops(); name && *path; ++path)
        if (std::strcmp((*path)->name, name) == 0)
            return *path;
    return nullptr;
}

std::atomic<const loops*>& selection()
{
    static std::atomic<const loops*> selected{ [] {
        if (const loops* wanted = find(std::getenv("SUMCOMP_VECTOR_PATH")))
            return wanted;
        return vector_loops() ? vector_loops() : &generic_loops;
    }() };
    return selected;
}

} // namespace

const loops* const* available_loops()
{
    static const loops* const paths[] = { &generic_loops, vector_loops(), nullptr };
    return paths;
}

const loops& active_loops() { return *selection(); }

bool select_loops(const char* name)
{
    const loops* path = find(name);
    if (path)
        selection() = path;
    return path != nullptr;
}

} // namespace gr::sumcomp::kernel
