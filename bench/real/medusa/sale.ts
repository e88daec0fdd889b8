import { setTimeout } from 'node:timers/promises';
import type { Server } from '../server.ts';
import { ask, post, type Shop } from './shop.ts';
import { productPage } from './workload.ts';

const SALE_PRICE = 1;
const SALE_MS = 4000;

interface PricedProduct {
  readonly variants: readonly { readonly calculated_price: { readonly calculated_amount: number } }[];
}

interface Cart {
  readonly items: readonly { readonly unit_price: number }[];
}

/**
 * Puts a product on sale for a few seconds, and reads its page until the end. No write marks that end. Returns whether
 * the page and a new cart have the full price right after it.
 */
export async function saleEndsOnTime({ name, send }: Server, shop: Shop): Promise<boolean> {
  const product = shop.products.at(-1)!;
  const variant_id = product.variants[0]!.id;
  const isShownOnSale = async (): Promise<boolean> => {
    const [shown] = await ask<PricedProduct[]>(send, 'products', productPage(shop, product));
    return shown!.variants.some((variant) => variant.calculated_price.calculated_amount === SALE_PRICE);
  };
  const isSoldOnSale = async (): Promise<boolean> => {
    const body = { region_id: shop.regionId, items: [{ variant_id, quantity: 1 }] };
    const cart = await ask<Cart>(send, 'cart', post('/store/carts', shop.storefront, body));
    return cart.items[0]!.unit_price === SALE_PRICE;
  };

  const end = Date.now() + SALE_MS;
  await send(
    post('/admin/price-lists', shop.admin, {
      title: 'Flash sale',
      description: 'Ends by the clock',
      type: 'sale',
      status: 'active',
      ends_at: new Date(end).toISOString(),
      prices: [{ variant_id, currency_code: 'eur', amount: SALE_PRICE }],
    }),
  );
  if (!(await isShownOnSale()) || !(await isSoldOnSale())) throw new Error(`${name} did not begin the sale.`);
  while (Date.now() <= end) {
    await isShownOnSale();
    await setTimeout(20);
  }
  return !(await isShownOnSale()) && !(await isSoldOnSale());
}
