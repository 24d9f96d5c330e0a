from specdb.api.base import LibraryBase


class Sharing(LibraryBase):
    pass
