/** The sizes of each tree's files. */
export const TREES = {
  // From 2 kB to 291 kB in even steps.
  '150 files, 22 MB': Array.from({ length: 150 }, (_, index) => 2000 + index * 1942),
  '2,000 files of 16 KiB': Array(2000).fill(16 * 1024),
  'one file of 512 MiB': [512 * 2 ** 20],
};
