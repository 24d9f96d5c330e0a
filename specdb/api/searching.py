from specdb.api.base import LibraryBase


class Searching(LibraryBase):
    pass
