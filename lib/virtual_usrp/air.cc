#include "air.h"

#include <fcntl.h>
#include <sys/file.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include <chrono>
#include <cmath>
#include <csignal>
#include <cstring>
#include <filesystem>
#include <system_error>

namespace gr::sumcomp::virtual_usrp {
namespace {

constexpr char signature[16] = "sumcomp air 2";

template <typename Clock>
int64_t nanoseconds()
{
    return std::chrono::nanoseconds(Clock::now().time_since_epoch()).count();
}

void check(bool succeeded, const std::string& path)
{
    if (!succeeded)
        throw std::system_error(errno, std::generic_category(), "the virtual air " + path);
}

std::string usual_path()
{
    const char* named = std::getenv("SUMCOMP_AIR");
    if (named && *named)
        return named;
    // In memory, no write waits for a disk. A container's /dev/shm may be too small, though.
    namespace fs = std::filesystem;
    std::error_code missing;
    const auto room = fs::space("/dev/shm", missing);
    const auto folder =
        !missing && room.capacity >= 512 << 20 ? fs::path("/dev/shm") : fs::temp_directory_path();
    // The 2 is the signature's, so that a file left by a radio of another release is no obstacle.
    return folder / ("sumcomp-air2-" + std::to_string(getuid()));
}

} // namespace

void transmitter::describe(const chain& now)
{
    const uint32_t odd = d_version | 1;
    d_version = odd;
    d_description = now;
    d_version = odd + 1;
}

chain transmitter::described() const
{
    chain copy;
    for (int tries = 0; tries < 100; ++tries) { // its owner may have died in describe()
        const uint32_t before = d_version;
        copy = d_description;
        if (before % 2 == 0 && before == d_version)
            break;
    }
    return copy;
}

void transmitter::write(int64_t tick, const sample* samples, size_t n)
{
    for (const int64_t end = tick + int64_t(n); tick < end;) {
        const int64_t block = tick / block_size, at = tick % ring_size;
        const int64_t count = std::min(end, (block + 1) * block_size) - tick;
        auto& holds = d_blocks[block % num_blocks];
        if (holds != block + 1)
            std::fill_n(d_ring + at / block_size * block_size, block_size, sample());
        std::copy_n(samples, count, d_ring + at);
        holds = block + 1;
        tick += count, samples += count;
    }
}

bool transmitter::read(int64_t tick, sample* samples, size_t n) const
{
    const int64_t end = tick + int64_t(n);
    const auto holds = [&](int64_t block) { return d_blocks[block % num_blocks] == block + 1; };
    bool any = false;
    for (int64_t block = tick / block_size; tick >= 0 && block * block_size < end; ++block)
        any |= holds(block);
    while (any && tick < end) {
        const int64_t block = tick / block_size;
        const int64_t count = std::min(end, (block + 1) * block_size) - tick;
        samples = holds(block) ? std::copy_n(d_ring + tick % ring_size, count, samples)
                               : std::fill_n(samples, count, sample());
        tick += count;
    }
    return any;
}

void transmitter::silence()
{
    for (auto& block : d_blocks)
        block = 0;
}

struct air::contents {
    char kind[sizeof signature];
    int64_t epoch; // on the monotonic clock, in nanoseconds
    transmitter transmitters[max_radios * channels];
};

air::air(std::string path) : d_path(path.empty() ? usual_path() : path)
{
    try {
        open_locked();
        join();
        flock(d_file, LOCK_UN);
    } catch (...) {
        if (d_shared)
            munmap(d_shared, sizeof(contents));
        close(d_file);
        throw;
    }
}

void air::open_locked()
{
    struct stat file {
    };
    do { // the last radio to leave removes the file, perhaps while this one waits for the lock
        if (d_file >= 0)
            close(d_file);
        d_file = open(d_path.c_str(), O_RDWR | O_CREAT | O_NOFOLLOW | O_CLOEXEC, 0600);
        check(d_file >= 0 && flock(d_file, LOCK_EX) == 0 && fstat(d_file, &file) == 0, d_path);
    } while (file.st_nlink == 0);

    char kind[sizeof signature] = {};
    const bool ours = size_t(file.st_size) == sizeof(contents) &&
                      pread(d_file, kind, sizeof kind, 0) > 0 &&
                      std::memcmp(kind, signature, sizeof kind) == 0;
    if (!S_ISREG(file.st_mode) || file.st_uid != getuid() || (file.st_size > 0 && !ours))
        throw std::runtime_error(d_path + " is not a virtual air of yours; name another file in "
                                          "SUMCOMP_AIR");
    // The file is sparse: only the rings of the radios that send take room.
    check(pwrite(d_file, signature, sizeof signature, 0) > 0 &&
              ftruncate(d_file, sizeof(contents)) == 0,
          d_path);
    void* mapped = mmap(nullptr, sizeof(contents), PROT_READ | PROT_WRITE, MAP_SHARED, d_file, 0);
    check(mapped != MAP_FAILED, d_path);
    d_shared = static_cast<contents*>(mapped);
}

void air::join()
{
    bool alone = true;
    for (int radio = max_radios - 1; radio >= 0; --radio) {
        if (is_in_use(radio)) {
            alone = false;
            continue;
        }
        d_radio = radio;
        for (int channel = 0; channel < channels; ++channel)
            own(channel).owner = 0;
    }
    if (d_radio < 0)
        throw std::runtime_error("the virtual air has room for 16 radios, and is full");
    if (alone) {
        constexpr int64_t second = 1'000'000'000;
        d_shared->epoch = nanoseconds<std::chrono::steady_clock>() - second -
                          nanoseconds<std::chrono::system_clock>() % second;
    }
    for (int channel = 0; channel < channels; ++channel) {
        own(channel).silence();
        own(channel).owner = getpid();
    }
}

air::~air()
{
    flock(d_file, LOCK_EX);
    for (int channel = 0; channel < channels; ++channel)
        own(channel).owner = 0;
    bool alone = true;
    for (int radio = 0; radio < max_radios; ++radio)
        alone &= !is_in_use(radio);
    if (alone)
        unlink(d_path.c_str());
    munmap(d_shared, sizeof(contents));
    close(d_file);
}

bool air::is_in_use(int radio)
{
    const int owner = at(radio * channels).owner;
    return owner > 0 && kill(owner, 0) == 0;
}

double air::now() const
{
    return double(nanoseconds<std::chrono::steady_clock>() - d_shared->epoch) * 1e-9;
}

transmitter& air::at(int index) { return d_shared->transmitters[index]; }

} // namespace gr::sumcomp::virtual_usrp
