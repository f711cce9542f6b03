"""django-cacheops: a write invalidates the querysets that it could change, and no others.

It is a program because Django can be configured only once in a process.
"""

import sys

import django
from django.conf import settings
from django.db import connection, models, transaction
from django.test.utils import CaptureQueriesContext

host, port = sys.argv[1:]
settings.configure(
    INSTALLED_APPS=["cacheops", __name__],
    DATABASES={"default": {"ENGINE": "django.db.backends.sqlite3", "NAME": ":memory:"}},
    CACHEOPS_REDIS=f"redis://{host}:{port}",
    CACHEOPS={"*.*": {"ops": "all", "timeout": 3600}},
)
django.setup()
AISLES = range(12)


class Product(models.Model):
    id = models.AutoField(primary_key=True)
    aisle = models.IntegerField()
    price = models.IntegerField()


def expect(prices, uncached):
    """Reads each aisle, and checks for which of them the database had to be asked."""
    asked = []
    for aisle in AISLES:
        with CaptureQueriesContext(connection) as queries:
            found = [product.price for product in Product.objects.filter(aisle=aisle)]
        assert found == prices[aisle], (aisle, found)
        if len(queries):
            asked.append(aisle)
    assert asked == list(uncached), asked


def main():
    from cacheops import invalidate_model

    with connection.schema_editor() as editor:
        editor.create_model(Product)
    products = [Product.objects.create(aisle=aisle, price=10) for aisle in AISLES]
    prices = {aisle: [10] for aisle in AISLES}
    expect(prices, uncached=AISLES)
    expect(prices, uncached=[])

    products[3].price = 20
    products[3].save()
    prices[3] = [20]
    expect(prices, uncached=[3])

    with transaction.atomic():
        products[5].delete()
        Product.objects.create(aisle=7, price=30)
    prices |= {5: [], 7: [10, 30]}
    expect(prices, uncached=[5, 7])

    Product.objects.filter(aisle__lt=2).invalidated_update(price=40)
    prices |= {0: [40], 1: [40]}
    expect(prices, uncached=[0, 1])

    invalidate_model(Product)
    expect(prices, uncached=AISLES)
    print("done")


main()
