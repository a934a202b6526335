// A FUSE file system whose every name is a file of 100,000 zeros. A name with "lookup" in it is never found, and one
// with "read" in it never read: the request is left unanswered, as by a file server that has gone. One with "slow"
// in it takes two seconds for each read.
//
// usage: hung-mount DIRECTORY
#define FUSE_USE_VERSION 31
#include <fuse3/fuse_lowlevel.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

enum { SIZE = 100000, HUNG = 2, HEALTHY = 3, SLOW = 4 };

static struct stat stat_of(fuse_ino_t inode) {
  return (struct stat){.st_ino = inode, .st_nlink = 1, .st_size = SIZE, .st_mode = inode == 1 ? S_IFDIR | 0755 : S_IFREG | 0644};
}

static void hang(void) {
  puts("hung");
  fflush(stdout);
}

static void on_lookup(fuse_req_t request, fuse_ino_t parent, const char *name) {
  const fuse_ino_t inode = strstr(name, "read") ? HUNG : strstr(name, "slow") ? SLOW : HEALTHY;
  if (strstr(name, "lookup")) hang();
  else fuse_reply_entry(request, &(struct fuse_entry_param){.ino = inode, .attr = stat_of(inode)});
}

static void on_getattr(fuse_req_t request, fuse_ino_t inode, struct fuse_file_info *file) {
  const struct stat stats = stat_of(inode);
  fuse_reply_attr(request, &stats, 0);
}

static void on_open(fuse_req_t request, fuse_ino_t inode, struct fuse_file_info *file) {
  file->direct_io = 1;
  fuse_reply_open(request, file);
}

static void on_read(fuse_req_t request, fuse_ino_t inode, size_t size, off_t offset, struct fuse_file_info *file) {
  static const char zeros[SIZE];
  if (inode == SLOW) sleep(2);
  if (inode == HUNG) hang();
  else fuse_reply_buf(request, zeros, offset + size > SIZE ? SIZE - offset : size);
}

int main(int argc, char **argv) {
  const struct fuse_lowlevel_ops operations = {.lookup = on_lookup, .getattr = on_getattr, .open = on_open, .read = on_read};
  struct fuse_session *session = fuse_session_new(&(struct fuse_args){1, argv, 0}, &operations, sizeof operations, NULL);
  if (argc != 2 || !session || fuse_set_signal_handlers(session) || fuse_session_mount(session, argv[1])) return 1;
  puts("mounted");
  fflush(stdout);
  fuse_session_loop(session);
  fuse_session_unmount(session);
  return 0;
}
